"""From a case to its intervals, its grade, and what would settle it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._findings.drift import find_drift
from .._grades import Grade
from .._inference.confounding import Confounding
from .._ratios.policy import Policy
from .._statistics.evidence import Evidence
from .cases import Case
from .comparison import Changes, Comparison, Outlook
from .grading import grade_under, safety_of
from .planning import design_would_help, group_imbalance, rows_needed, rows_to_settle, settling_limits


def _toward_a_grade(case: Case, evidence: Evidence) -> Outlook:
    lift = case.contrast.lift
    need = rows_needed(lift, evidence.approximate.lift)
    if math.isinf(need.rows) and evidence.main.guaranteed:
        need = rows_needed(lift, evidence.main.lift)
    is_designable = case.sampling.single_choices and isinstance(case.sampling.target, Policy | str)
    return Outlook(need, is_designable and design_would_help(lift, need, case.levels.comparisons))


def _toward_a_proof(case: Case, evidence: Evidence) -> Outlook:
    lift, levels = case.contrast.lift, case.levels
    need = rows_needed(lift, evidence.main.lift)
    if case.sample.rewards.is_derived:
        return Outlook(need)
    search = partial(settling_limits, lift, (1 - levels.joint_level) / 2, levels.anytime)
    return Outlook(need, group_imbalance=group_imbalance(lift), settling_limits=lift.found.once("settling", search))


def _outlook(case: Case, evidence: Evidence, grade: Grade, safety: Grade, unreliable: bool) -> Outlook:
    outcome = case.outcome
    if outcome.has_margin_rule:
        if safety.is_open:
            return Outlook(rows_to_settle(case.contrast.lift, evidence, outcome, case.levels, unreliable))
    elif grade.is_open:
        return _toward_a_grade(case, evidence)
    elif evidence.main.guaranteed and not grade.is_proven:
        return _toward_a_proof(case, evidence)
    return Outlook()


def _changes(case: Case, evidence: Evidence) -> Changes | None:
    if not case.sampling.single_choices:
        return None
    share = 0.0 if case.is_baseline else case.contrast.lift.changed_share
    share = share if share > 1e-9 else 0.0
    if case.sample.rewards.is_derived:
        return Changes(share, None)
    least, most = case.sample.value_range or (-math.inf, math.inf)
    per_change = np.array([evidence.lift, *evidence.approximate.lift]) / share if share else np.zeros(3)
    return Changes(share, tuple(per_change.clip(least - most, most - least).tolist()))


def _sensitivity(case: Case, evidence: Evidence, grade: Grade) -> float | None:
    if case.sample.exposure is None:
        return None
    if grade.is_open:
        return 1.0
    low, high = evidence.approximate.lift
    return Confounding(case.contrast.lift, -1 if low > 0 else 1).strength_for(min(abs(low), abs(high)))


def judge(case: Case) -> Comparison:
    """A condition of a ship rule fails only under the wider interval that allows for all the conditions."""
    comparison = _judged(case)
    if comparison.condition.is_bad and case.levels.conditions > 1:
        return _judged(replace(case, levels=case.levels.for_a_failure))
    return comparison


def _judged(case: Case) -> Comparison:
    lift, outcome = case.contrast.lift, case.outcome
    evidence = case.measurement.evidence(case.of_baseline or case.of_logger, case.contrast, case.levels)

    drift = find_drift(lift, evidence.lift)
    diagnoses = [case.measurement.fit.diagnose(lift, drift)]
    if case.of_baseline is not None:
        diagnoses.append(case.of_baseline.fit.diagnose(lift))
    fault = next((each.warnings[0] for each in diagnoses if each.is_unreliable), None)
    unreliable = fault is not None

    # The approximate interval lies inside the main one, so it agrees wherever that decides.
    main_grade = grade_under(evidence.main, outcome, unreliable)
    grade = grade_under(evidence.approximate, outcome, unreliable) if main_grade.is_open else main_grade
    sensitivity = _sensitivity(case, evidence, grade)
    if case.is_baseline:
        grade, safety, outlook = Grade.BASELINE, Grade.PROVEN_SAFE, Outlook()
    else:
        safety = safety_of(evidence, outcome, unreliable)
        outlook = _outlook(case, evidence, grade, safety, unreliable)
    changes = _changes(case, evidence)
    return Comparison(
        case, evidence, diagnoses[0], fault, grade, main_grade, safety, outlook, changes, drift, sensitivity
    )
