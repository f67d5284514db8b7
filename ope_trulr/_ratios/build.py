"""The door: what a user passes to `fit`, checked and turned into a sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._checks import LARGEST_RATIO, Array, check_choice, check_column, check_lengths
from .._inference.sample import Sample
from .._inference.terms import Rows
from .contexts import Contexts, count_rows
from .reward_model import with_reward_model
from .row_ratios import Request, row_sample, sort_behaviors
from .settings import Setting

WEIGHTED = "rows stand for different numbers of events"


def as_frame(data: Any) -> pd.DataFrame | None:
    """A pandas frame for any eager frame, dict of columns or record array; None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names else None
    if isinstance(data, dict):
        check_lengths(**{str(name): len(column) for name, column in data.items()})
        return pd.DataFrame({name: np.asarray(column) for name, column in data.items()})
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("This is a lazy frame. Pass it through scan_log to work on its engine, or collect it.")
    return frame.to_pandas() if isinstance(frame, nw.DataFrame) else None


def read_input(X: Any, y: Any) -> tuple[Contexts, Array]:
    if y is None:
        X, y = None, as_frame(X)
        if y is None or "reward" not in y.columns:
            raise ValueError(
                "fit requires y to be passed, but the target y is None. Pass the rewards or the log as y, "
                "or a data frame with a 'reward' column alone."
            )
    log = as_frame(y)
    if log is None and isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] > 1:
        raise ValueError(
            f"y has shape {y.shape}. Pass the rewards alone, or the log as a data frame with named columns."
        )
    if log is not None and log.shape[1] == 1 and "reward" not in log.columns:
        log = log.set_axis(["reward"], axis=1)
    rewards = check_column(y, "reward") if log is None else Contexts(None, log, len(log)).numbers("reward")
    if X is not None:
        if not hasattr(X, "shape") and (as_frame(X) is None) and hasattr(X, "__array__"):
            X = np.asarray(X)
        check_lengths(X=count_rows(X), y=rewards.size)
    return Contexts(X, log, rewards.size), rewards


def _weighted(sample: Sample, weights: Array) -> Sample:
    """A weight multiplies the ratio: both carry a row from the log to the population asked about."""
    if len(sample.parts) > 1 or sample.unit != "row":
        raise ValueError("sample_weight does not combine with episodes, slates or per-source behaviours.")
    weights = weights / weights.max()
    weights /= weights.mean()
    part = sample.parts[0]
    rows = part.terms.rows()
    ratios = np.minimum(np.minimum(rows.ratios, LARGEST_RATIO / weights.max()) * weights, LARGEST_RATIO)
    part = replace(part, terms=Rows(ratios, rows.rewards), exact=None)
    if part.direct is not None:
        # Centred, so that the weights' own noise does not multiply the model's level.
        level = float(weights @ part.direct) / rows.n
        residuals = Rows(ratios, part.adjusted.rows().rewards)
        part = replace(part, residuals=residuals, direct=level + weights * (part.direct - level))
    logging = Sample.of(Rows(weights, rows.rewards))
    return replace(sample, parts=[part], caveat=sample.caveat or WEIGHTED, logging=logging)


def build_sample(
    X: Any,
    y: Any,
    *,
    target: Any,
    behavior: Any,
    setting: Any,
    combine: str,
    reward_model: Any,
    shrink_model: bool,
    sample_weight: Any = None,
    source: Any = None,
) -> Sample:
    check_choice(combine, "combine", ("pooled", "per-source"))
    if setting is not None and not isinstance(setting, Setting):
        raise ValueError(f"setting must be Episodes, Slates, ContinuousActions or MarginalActions; got {setting!r}.")
    if hasattr(lazy := X if y is None else y, "_lazy_sample"):
        needs_rows = {"X": None if y is None else X, "behavior": behavior, "setting": setting}
        needs_rows |= {"reward_model": reward_model, "sample_weight": sample_weight, "source": source}
        return lazy._lazy_sample(target, [name for name, value in needs_rows.items() if value is not None])
    contexts, rewards = read_input(X, y)
    if source is not None:
        check_lengths(y=contexts.n, source=len(source))
    request = Request(contexts, rewards, target, *sort_behaviors(behavior, source, contexts), combine == "pooled")
    request.notes["log"] = contexts
    if setting is not None and reward_model is not None:
        raise ValueError(f"reward_model does not combine with {type(setting).__name__}. Leave one out.")
    sample = row_sample(request) if setting is None else setting._sample(request)
    if reward_model is not None:
        sample = with_reward_model(sample, request, reward_model, shrink_model)
    if sample_weight is None and contexts.has("sample_weight"):
        sample_weight = contexts.column("sample_weight")
    if sample_weight is not None:
        weights = check_column(sample_weight, "sample_weight", "ratio")
        check_lengths(y=contexts.n, sample_weight=weights.size)
        if not weights.any():
            raise ValueError("sample_weight is zero in every row. Give some row a positive weight.")
        if np.ptp(weights) > 0:
            sample = _weighted(sample, weights)
    return sample
