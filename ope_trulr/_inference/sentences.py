"""What a result rests on, a sentence each."""

from __future__ import annotations

from collections.abc import Iterator

from .._samples.sample import Sample
from .._scores.estimand import Estimand
from .._text import plain


def _independence(estimand: Estimand, method: str) -> str:
    unit = estimand.sample.units.kind
    if estimand.groups is None and estimand.timeline is not None:
        ends = f", and only from {unit}s that had ended" if unit == "episode" else ""
        return f"The logger learnt from earlier {unit}s alone{ends}. The value is the average over the logged period."
    if estimand.groups is None:
        return f"{unit.capitalize()}s are independent of one another."
    stated = estimand.sample.assumptions.limits.max_group_size
    size = "the largest one logged" if stated is None else f"{stated:,} {unit}s"
    largest = f", and none can be larger than {size}" if method in ("betting", "anytime") else ""
    return f"Groups are independent and drawn alike{largest}. The value is per {unit}, so large groups count for more."


def _range(sample: Sample) -> str:
    if sample.returns and sample.value_range and sample.units.kind == "episode":
        return "Returns lie between {} and {}.".format(*(plain(end, 6) for end in sample.value_range))
    if sample.rewards.known_range is None:
        return "Rewards far beyond the logged ones are too rare to matter."
    low, high = sample.rewards.known_range
    if sample.rewards.stated is None:
        return (
            f"Rewards lie between {plain(low, 6)} and {plain(high, 6)}. This range is inferred, as the log holds no "
            "other values."
        )
    return f"Rewards lie between {plain(low, 6)} and {plain(high, 6)}."


def _limits(estimand: Estimand, cautious: bool) -> Iterator[str]:
    """What was inferred from the log serves only a guarantee."""
    every = [sample.assumptions.limits for sample in estimand.samples]
    yield from (limits.basis for limits in every if limits.basis and cautious)
    used = [limits for limits in every if not limits.logged_contexts_only and (cautious or not limits.basis)]
    if ratio := max((limits.max_ratio or 0 for limits in used), default=0):
        yield f"No ratio can exceed {plain(ratio, 5)}, in any context, logged or not."
    if cautious and estimand.sample.given and all(limits.max_ratio for limits in every):
        yield "The predictions lie in the rewards' range, and come from a model that never saw these rows."


def list_assumptions(estimand: Estimand, method: str, of_indicator: bool = False) -> tuple[str, ...]:
    sample = estimand.sample
    listed = [sentence for each in estimand.samples for sentence in each.assumptions.premises.sentences]
    is_indicator = of_indicator or (sample.rewards.is_derived and sample.rewards.stated)
    listed += [_independence(estimand, method), *[_range(sample)] * (not is_indicator)]
    listed += _limits(estimand, method in ("betting", "anytime"))
    if sample.assumptions.limits.max_mean_reward is not None:
        listed.append(
            f"No action earns more than {plain(sample.assumptions.limits.max_mean_reward, 6)} on average, in any "
            "context."
        )
    listed.append("The candidate was not fitted to, or picked on, these rows.")
    listed.append("The rewards are final: none is still to come for a logged action.")
    if sample.units.kind == "episode":
        listed.append("An action does not change other episodes.")
    else:
        listed.append(f"An action does not change later {sample.units.kind}s of the same user.")
    if not sample.assumptions.weighted:
        listed.append("No row was kept or dropped for its reward, as when negatives are down-sampled.")
    else:
        listed.append("The sample weights make the rows stand for the traffic that is asked about.")
    if estimand.timeline is not None and estimand.groups is not None:
        listed.append("The logger did not learn from these rows. The value is the average over the logged period.")
    listed.append("Future traffic is like the logged traffic.")
    if method in ("approximate", "normal", "bootstrap"):
        listed.append("The log is large enough for an approximation, and what it seldom shows is like the rest.")
    return tuple(dict.fromkeys(listed))
