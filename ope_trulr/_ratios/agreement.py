"""Signs that a candidate's choices and the log's actions are not spelt alike."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from .._labels import examples, match, spelling_warnings, uncertain_matches
from .._notes import Note
from .._samples.assumptions import Finding


def spelling_findings(labels: pd.Index, whose: str = "The log's actions") -> list[Finding]:
    return [Finding("caution", Note.verbatim(message), warns=True) for message in spelling_warnings(labels, whose)]


def choice_findings(chosen: pd.Series, logged: pd.Index) -> Iterator[Finding]:
    """`chosen` has the number of rows for each of the candidate's distinct choices."""
    unknown = chosen[match(chosen.index, logged) < 0].sort_values(ascending=False) / chosen.sum()
    # Among very many actions, some choices go unlogged by chance; but no frequent one does.
    if unknown.size and (unknown.sum() > 0.5 or unknown.iloc[0] > 0.05):
        message = Note(
            "In {share:.0%} of rows the candidate chooses a label that the log never shows, such as {unknown}. The "
            "log's actions are {logged}. Use the same labels in both; if they are, the log says nothing of those "
            "choices.",
            share=unknown.sum(),
            unknown=examples(unknown.index),
            logged=examples(logged),
        )
        yield Finding("unreliable" if unknown.sum() > 0.5 else "caution", message, warns=True)
    if pairs := uncertain_matches(chosen.index, logged):
        ours, theirs = zip(*pairs, strict=True)
        message = Note(
            "The candidate's {ours} and the log's {theirs} are taken for the same. Spell them alike if they are, and "
            "unlike if they are not.",
            ours=examples(ours),
            theirs=examples(theirs),
        )
        yield Finding("caution", message, warns=True)
    yield from spelling_findings(logged)
    if unknown.size:
        yield from spelling_findings(chosen.index, "The candidate's choices")
