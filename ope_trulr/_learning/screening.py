"""What must be settled before a log is split: which rows belong together, and which contexts came too late."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._findings.contexts import first_values, set_aside
from .._findings.dependence import FEWEST_VALUES, Key, effective_values, find_dependence
from .._findings.randomisation import Randomisation
from .._findings.rows import HEAD_ROWS, MOST_COLUMNS, cluster_codes, context_frame, row_hashes
from .._labels import coded
from .._logs.log import Log
from .._models.logger import EstimatedPolicy
from .._ratios.dispatch import row_ratios
from .._ratios.policies import ConstantPolicy
from .._ratios.request import Logger, Request
from .._samples.assumptions import Assumptions
from .._types import Array
from .._units.checking import Inspection
from .._units.plan import Plan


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


def _found_groups(inspection: Inspection, log: Log) -> tuple[Array, str] | None:
    """With what their rows share."""
    checks, contexts = inspection.checks, context_frame(log.contexts.X)
    if checks.dependence is not None:
        name = checks.dependence.key.name
        return np.asarray(checks.source.whole(name).clusters), f"a value of {name!r}"
    if (codes := _repeated_measurements(contexts)) is not None:
        return codes, "their contexts"
    if contexts.empty or log.origin is not None:
        return None
    codes = cluster_codes(row_hashes(contexts.iloc[:, :MOST_COLUMNS]))
    key, head = Key.of("", codes[:HEAD_ROWS]), Randomisation(checks.source.head(None), uses_actions=True)
    copies = key is not None and find_dependence(head, [key._replace(identifies=False)])
    return (codes, "their contexts and actions") if copies else None


def screen(log: Log, loggers: dict[Hashable, Logger], plan: Plan, groups: Array | None) -> Screening:
    """The checks need a candidate, and the commonest action serves as one."""
    codes, labels = coded(log.contexts.actions)
    target, estimated = ConstantPolicy(labels[np.bincount(codes).argmax()]), isinstance(plan.behavior, EstimatedPolicy)
    if estimated:  # Its probabilities are not known yet. Equal ones still show rows that share an action.
        log = replace(
            log, contexts=replace(log.contexts, log=pd.DataFrame(log.contexts.log).assign(propensity=1 / len(labels)))
        )
    request = Request(log, target, loggers, plan.pooled, assumptions=Assumptions(quiet=True))
    inspection, warnings = Inspection.of(replace(plan, target=target), request, row_ratios(request, None), groups), []
    if groups is None and (found := _found_groups(inspection, log)):
        groups = inspection.grouping = found[0]
        warnings.append(
            f"Rows that share {found[1]} are not independent, so they are kept on one side of every split. Pass groups "
            "(--group) to say which rows belong together; a search passes them on only with metadata routing."
        )
    X, later = log.contexts.features, [] if estimated else inspection.later_contexts
    warnings += [set_aside(X, later, "The policy").message] if later else []
    return Screening(groups, first_values(X, later), warnings)
