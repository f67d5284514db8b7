"""One row of `compare`, put together from its intervals, its grade, what would settle it, and their wording."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._estimators.fit import Fit
from .._estimators.intervals import blocks_of
from .._findings.drift import find_drift
from .._inference.confounding import Confounding
from .._inference.diagnostics import Diagnostics
from .._types import Record
from . import wording
from .evidence import Evidence, Questions
from .grading import UNDECIDED, Grade, grade_of
from .planning import Need, design_would_help, group_imbalance, rows_needed
from .safety import Safety, rows_to_settle, safety_of


class Judgement(NamedTuple):
    row: Record
    diagnostics: Diagnostics


def _need(questions: Questions, evidence: Evidence, grade: Grade) -> Need:
    """For the next grade."""
    provable = evidence.main.guaranteed and not grade.proven
    if grade.undecided:
        need = rows_needed(questions.lift, evidence.approximate.lift)
        if math.isfinite(need.rows) or not provable:
            return need
    return rows_needed(questions.lift, evidence.main.lift) if provable else Need(0.0)


def _sensitivity(questions: Questions, evidence: Evidence, grade: Grade) -> float:
    """The weakest hidden confounder under which the interval would hold 0."""
    low, high = evidence.approximate.lift
    if grade.undecided:
        return 1.0
    return Confounding(questions.lift, -1 if low > 0 else 1).strength_for(min(abs(low), abs(high)))


def _sentences(questions: Questions, evidence: Evidence, grade: Grade, faults: list[str]) -> Iterator[str]:
    shown = evidence.main if grade.proven else evidence.approximate
    yield wording.headline(grade, evidence.lift, shown, questions.rules)
    if not grade.proven and (left_out := [each for each in questions.lift.samples if each.supported]):
        yield wording.left_out(max(each.assumptions.unsupported_mass or 0 for each in left_out))
    if grade.undecided and not shown.lift.low <= 0 <= shown.lift.high:
        yield wording.withheld(faults[0])


def _advice(questions: Questions, evidence: Evidence, grade: Grade, need: Need) -> Iterator[str]:
    rules = questions.rules
    if need.rows:
        yield wording.advice(need, grade, questions.value.sample.units.kind)
    if grade.undecided and rules.designable and design_would_help(questions.lift, need, rules.comparisons):
        yield wording.DESIGN
    if evidence.main.guaranteed and not (grade.proven or grade.undecided or questions.value.sample.rewards.is_derived):
        if factor := group_imbalance(questions.lift):
            yield wording.unequal_groups(factor)
        if questions.settling_limits:
            yield wording.settled_by(questions.settling_limits)


def _per_change(questions: Questions, evidence: Evidence, is_baseline: bool) -> Record:
    """Only a mean's lift is a sum over the changed decisions."""
    share = 0.0 if is_baseline else questions.lift.changed_share
    share = share if share > 1e-9 else 0.0
    if questions.value.sample.rewards.is_derived:
        return {"changed_share": share}
    lift, low, high = (each / share if share else 0.0 for each in (evidence.lift, *evidence.approximate.lift))
    if known := questions.value.sample.value_range:
        lift, low, high = (min(max(each, known[0] - known[1]), known[1] - known[0]) for each in (lift, low, high))
    return {"changed_share": share, "lift_per_change": lift, "lift_per_change_low": low, "lift_per_change_high": high}


def judge(fit: Fit, baseline: Fit | None, questions: Questions, evidence: Evidence) -> Judgement:
    """Against a baseline, or else the logger."""
    rules, is_baseline = questions.rules, baseline is fit
    value, base, lift, main, approximate = evidence

    drift = find_drift(questions.lift, lift)
    diagnostics = fit.diagnose(questions.lift, drift)
    checked = [diagnostics, *([baseline.diagnose(questions.lift)] if baseline else [])]
    faults = [each.warnings[0] for each in checked if each.status == "unreliable"]
    grade = grade_of(evidence, bool(faults), rules.greater_is_better)
    safety = Safety("safe", True) if is_baseline else safety_of(evidence, rules, bool(faults))

    sentences, further = list(_sentences(questions, evidence, grade, faults)), Record()
    if rules.role == "guardrail" and rules.margin:  # Its question is the margin, and not whether it has moved.
        need = rows_to_settle(questions.lift, evidence, rules, bool(faults)) if safety.call == UNDECIDED else Need(0.0)
        sentences.append(wording.against_margin(safety, need, rules.margin, grade.undecided, fit.sample.units.kind))
    else:
        need = Need(0.0) if is_baseline else _need(questions, evidence, grade)
        sentences += _advice(questions, evidence, grade, need)
    if rules.role != "alone" or rules.margin is not None:
        further |= {"safe": safety.call == "safe", "safety": safety.name, "margin": rules.margin or 0.0}
    if rules.single_choices:
        further |= _per_change(questions, evidence, is_baseline)
    if drift:
        further |= {"drift_p_value": drift.p_value, "sign_changed": drift.change is not None}
        further["block_length"] = blocks_of(questions.lift).length
        sentences += [f"But the lift has changed sign, {drift.change}."] * bool(drift.change)
    if fit.sample.exposure is not None:
        further["sensitivity"] = _sensitivity(questions, evidence, grade)
        sentences += [wording.overturned_by(further["sensitivity"])] * (not grade.undecided)
    row = {
        "value": value,
        "low": main.value.low,
        "high": main.value.high,
        "lift": lift,
        "lift_low": main.lift.low,
        "lift_high": main.lift.high,
        "decision": grade.decision,
        "guaranteed": main.guaranteed,
        "status": diagnostics.status,
        "approximate_low": approximate.value.low,
        "approximate_high": approximate.value.high,
        "approximate_lift_low": approximate.lift.low,
        "approximate_lift_high": approximate.lift.high,
        "approximate_decision": grade.approximate_decision,
        "method": main.value.method,
        "caveat": main.lift.caveat or main.value.caveat or "",
        "grade": "baseline" if is_baseline else grade.name,
        "summary": "The baseline." if is_baseline else " ".join(sentences),
        "relative_lift": main.relative.lift,
        "relative_lift_low": main.relative.low,
        "relative_lift_high": main.relative.high,
        "rows_needed": need.rows,
        "greater_is_better": rules.greater_is_better,
        "assumptions": (main if grade.proven else approximate).lift.assumptions,
        "reference_value": base,
    }
    return Judgement(row | further, diagnostics)
