"""The one place that spells a comparison under the released keys, for tables and for JSON."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from .._statistics.intervals import blocks_of
from .._types import Record
from . import wording
from .comparison import Comparison


def as_record(comparison: Comparison) -> Record:
    outcome, (value, base, lift, main, approximate, test) = comparison.case.outcome, comparison.evidence
    record = {
        "value": value,
        "low": main.value.low,
        "high": main.value.high,
        "lift": lift,
        "lift_low": main.lift.low,
        "lift_high": main.lift.high,
        "decision": comparison.main_grade.direction,
        "guaranteed": main.guaranteed,
        "status": comparison.diagnosis.diagnostics.status,
        "approximate_low": approximate.value.low,
        "approximate_high": approximate.value.high,
        "approximate_lift_low": approximate.lift.low,
        "approximate_lift_high": approximate.lift.high,
        "approximate_decision": comparison.grade.direction,
        "method": main.value.method,
        "caveat": comparison.caveat or "",
        "grade": comparison.grade.value,
        "summary": wording.summary(comparison),
        "relative_lift": main.relative.lift,
        "relative_lift_low": main.relative.low,
        "relative_lift_high": main.relative.high,
        "rows_needed": comparison.outlook.need.rows,
        "greater_is_better": outcome.greater_is_better,
        "assumptions": comparison.assumptions,
        "reference_value": base,
        "lift_standard_error": test.standard_error,
        "p_value": test.p_value,
    }
    if outcome.role != "alone" or outcome.margin is not None:
        record["safe"], record["safety"] = comparison.safety.is_good, comparison.safety.value
        record["margin"] = outcome.margin or 0.0
    if comparison.matching_rows is not None:
        record["matching_rows"] = comparison.matching_rows
    if changes := comparison.changes:
        record["changed_share"] = changes.share
        if changes.lift:
            record["lift_per_change"], record["lift_per_change_low"], record["lift_per_change_high"] = changes.lift
    if comparison.drift:
        record["drift_p_value"], record["sign_changed"] = comparison.drift.p_value, comparison.sign_changed
        record["block_length"] = blocks_of(comparison.case.contrast.lift).length
    if "unshown_exposure_" in (shown := comparison.case.measurement.fit.shown):
        record["unshown_exposure"] = shown["unshown_exposure_"]
    if comparison.sensitivity is not None:
        record["sensitivity"] = comparison.sensitivity
    return record


def as_table(comparisons: Sequence[Comparison], levels: Sequence[str]) -> pd.DataFrame:
    """With the columns that every row has, and an index of these `levels`."""
    rows, keys = list(map(as_record, comparisons)), []
    for case in (each.case for each in comparisons):
        key = {"segment": case.segment, "candidate": case.candidate, "outcome": case.outcome.name}
        keys.append([(key | {"estimator": case.estimator})[level] for level in levels])
    if len(levels) > 1:
        index = pd.MultiIndex.from_tuples(keys, names=levels)
    else:
        index = pd.Index([name for (name,) in keys], name=levels[0])
    return pd.DataFrame(rows, index=index, columns=[name for name in rows[0] if all(name in row for row in rows)])
