"""A single action or a shallow tree, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from .._models.encoding import Encoder, Meaning
from .._times import show_time
from .._types import Array
from .choosers import Classified, Ranking
from .rule import LearnedRule
from .selection import Stack

_MOST_RULES = 64
_Ranges = dict[int, tuple[float, float]]
"""For each encoded column on a path: above the one number, and at most the other."""


class _Leaf(NamedTuple):
    ranges: _Ranges
    action: int


def _leaves(model: DecisionTreeClassifier, node: int, ranges: _Ranges) -> list[_Leaf]:
    """A branch whose leaves all choose alike is one leaf."""
    tree = model.tree_
    if tree.children_left[node] < 0:
        return [_Leaf(ranges, int(model.classes_[tree.value[node, 0].argmax()]))]
    column, cut = tree.feature[node], tree.threshold[node]
    low, high = ranges.get(column, (-math.inf, math.inf))
    below = _leaves(model, tree.children_left[node], ranges | {column: (low, cut)})
    leaves = below + _leaves(model, tree.children_right[node], ranges | {column: (cut, high)})
    return [_Leaf(ranges, leaves[0].action)] if len({leaf.action for leaf in leaves}) == 1 else leaves


def _number(meaning: Meaning, low: float, high: float) -> str:
    phrases, words = ("after", "no later than") if meaning.is_date else ("above", "at most"), []
    for phrase, end in zip(phrases, (meaning.mean + meaning.scale * end for end in (low, high)), strict=True):
        if math.isfinite(end):
            words.append(f"{phrase} {show_time(end, True) if meaning.is_date else format(end, '.6g')}")
    return f"{meaning.name} is {' but '.join(words)}" + " or missing" * bool(meaning.has_gaps and low < 0 <= high)


def _conditions(ranges: _Ranges, meanings: list[Meaning]) -> Iterator[str]:
    settled = {meanings[column].name for column, (low, _) in ranges.items() if meanings[column].level and low > 0}
    for column, (low, high) in ranges.items():
        meaning = meanings[column]
        level = "missing" if meaning.level == "(missing)" else repr(meaning.level)
        if meaning.level is not None and low > 0:
            yield f"{meaning.name} is {level}"
        elif meaning.name not in settled:
            yield _number(meaning, low, high) if meaning.level is None else f"{meaning.name} is not {level}"


def _tree_rules(chooser: Classified, encoder: Encoder, labels: Array) -> list[str] | None:
    """None where they are too many to read."""
    if not isinstance(model := chooser.model, DecisionTreeClassifier):
        leaves = [_Leaf({}, chooser.fallback)]
    elif model.get_depth() > 12 or len(leaves := _leaves(model, 0, {})) > _MOST_RULES:
        return None
    rules = []
    for ranges, action in leaves:
        label = labels[action].item() if isinstance(labels[action], np.generic) else labels[action]
        when = " and ".join(_conditions(ranges, encoder.meanings))
        rules.append(f"If {when}, choose {label!r}." if when else f"Always choose {label!r}.")
    return rules


def rules_of(rule: LearnedRule, is_tree: bool, has_offers: bool) -> list[str] | None:
    chooser = rule.chooser.choosers[0] if isinstance(rule.chooser, Stack) else rule.chooser
    if isinstance(chooser, Ranking):
        ranked = rule.classes_[np.argsort(-chooser.scores)].tolist()
        if has_offers:
            return [f"Choose the first that is on offer of {', '.join(map(repr, ranked))}."]
        return [f"Always choose {ranked[0]!r}."]
    if not (is_tree and isinstance(chooser, Classified) and rule.encoder):
        return None
    rules = _tree_rules(chooser, rule.encoder, rule.classes_)
    return rules and rules + ["Where that is not on offer, choose the next best that is."] * has_offers
