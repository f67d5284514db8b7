"""What must be settled before a log is split: which rows belong together, and which contexts came too late."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._findings.checks import LogChecks
from .._findings.contexts import first_values, set_aside
from .._findings.dependence import FEWEST_VALUES, Key, KeyedRows, effective_values, suspects_among
from .._findings.rows import MOST_COLUMNS, cluster_codes, context_frame, row_hashes
from .._labels import coded
from .._logs.log import Log
from .._notes import Option
from .._ratios.dispatch import plain_ratios
from .._ratios.policies import ConstantPolicy
from .._ratios.request import Logger, Request
from .._samples.runs import sampled_rows
from .._samples.weighted import Rows
from .._types import Array
from .._units.checking import Inspection
from .._units.sampling import Sampling


class Screening(NamedTuple):
    groups: Array | None
    fixed: dict[int, pd.Series]
    """By position, the one value that stands in for each context that is set aside."""
    warnings: list[str]


def _repeated_measurements(contexts: pd.DataFrame) -> Array | None:
    """Two measurements that always repeat together belong to one user or one event."""
    fractional = (column for _, column in contexts.items() if column.dtype.kind == "f" and (column % 1 > 0).any())
    every = (cluster_codes(column) for column in itertools.islice(fractional, MOST_COLUMNS))
    repeating = [codes for codes in every if FEWEST_VALUES <= effective_values(codes) < codes.size]
    return next((one for one, other in itertools.combinations(repeating, 2) if np.array_equal(one, other)), None)


def _found_groups(checks: LogChecks, log: Log) -> tuple[Array, str] | None:
    """With what their rows share."""
    contexts = context_frame(log.contexts.X)
    if checks.dependence is not None:
        name = checks.dependence.key.name
        return np.asarray(checks.source.every_row(name).clusters), f"a value of {name!r}"
    if (codes := _repeated_measurements(contexts)) is not None:
        return codes, "their contexts"
    if contexts.empty or log.origin is not None:
        return None
    codes = cluster_codes(row_hashes(contexts.iloc[:, :MOST_COLUMNS]))
    if (key := Key.of("", codes[sampled_rows(log.n)])) is None:
        return None
    keyed = KeyedRows(key._replace(has_few_rows=False), checks.sampled, checks.source.share)
    return (codes, "their contexts and actions") if any(suspects_among([keyed], checks.rows)) else None


def _inspection(log: Log, loggers: dict[Hashable, Logger], sampling: Sampling) -> Inspection:
    """The checks need a candidate, and the commonest action serves as one. Each event is a row of the splits."""
    codes, labels = coded(log.contexts.actions)
    target, contexts = ConstantPolicy(labels[np.bincount(codes).argmax()]), log.contexts
    if sampling.is_estimated:  # Its probabilities are not known yet. Equal ones still show rows that share an action.
        contexts = replace(contexts, log=pd.DataFrame(contexts.log).assign(propensity=1 / len(labels)))
    request = Request(replace(log, contexts=contexts, origin=None), target, loggers, sampling.pooled)
    ratios = plain_ratios(request)
    return Inspection.of(replace(sampling, target=target), request, ratios, Rows(ratios.ratios, log.rewards))


def screen(log: Log, loggers: dict[Hashable, Logger], sampling: Sampling, groups: Array | None) -> Screening:
    checks, X, warnings = _inspection(log, loggers, sampling).checks, log.contexts.features, []
    if groups is None and (found := _found_groups(checks, log)):
        groups, shared = found
        warnings.append(
            f"Rows that share {shared} are not independent, so they are kept on one side of every split. Pass "
            f"{Option('groups')} to say which rows belong together; a search passes them on only with metadata routing."
        )
    later = [] if sampling.is_estimated else checks.later_contexts(context_frame(X), groups)
    if later:
        warnings.append(str(set_aside(X, later, "The policy").message))
    return Screening(groups, first_values(X, later), warnings)
