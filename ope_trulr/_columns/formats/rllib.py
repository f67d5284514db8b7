"""RLlib's offline JSON: a batch of steps on each line."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from ..._labels import examples
from ..._types import Record
from ..table import Implied, Table
from ..workspace import Workspace
from .records import Pending, Row, objects_in, stage_rows

_BATCH = re.compile(r'"type"\s*:\s*"(SampleBatch|MultiAgentBatch)"|"eps_id"\s*:\s*\[')
_ENDS = ("terminateds", "truncateds", "dones")
_OWN = {"eps_id", "t", "actions", "rewards", "action_prob", "action_logp", "action_dist_inputs", "obs", *_ENDS}
_COLUMNS = ["episode", "step", "reward"]
_MOST_FEATURES = 200


def is_rllib(objects: list[str]) -> bool:
    return bool(objects and _BATCH.search(objects[0]))


def _steps(record: Record, place: str) -> list[Record] | None:
    """None where the batch is malformed. Compressed columns are pickles, and are never opened."""
    if isinstance(batches := record.get("policy_batches"), dict):
        if len(batches) > 1:
            raise ValueError(f"{place} holds the policies {examples(batches)}. Write one policy's steps to each log.")
        record = next(iter(batches.values()), {})
    if not isinstance(record, dict) or not all(isinstance(record.get(key), list) for key in ("eps_id", "rewards")):
        return None
    size = len(record["eps_id"])
    lists = {key: values for key, values in record.items() if isinstance(values, list)}
    if any(len(values) != size for key, values in lists.items() if key in _OWN):
        return None
    return [{key: values[i] for key, values in lists.items() if len(values) == size} for i in range(size)]


def _propensity(step: Record) -> object:
    logarithm = step.get("action_logp")
    if "action_prob" not in step and isinstance(logarithm, float | int):
        return math.exp(max(min(logarithm, 700), -800))
    return step.get("action_prob")


class _Reader:
    def __init__(self, space: Workspace) -> None:
        self.space, self.continuous = space, False
        self.steps, self.finished = Counter[str](), set[str]()
        self.features: dict[str, None] = {}

    def _action(self, step: Record) -> Record:
        action, logits = step.get("actions"), step.get("action_dist_inputs")
        parts = action if isinstance(action, list) else [action]
        if any(isinstance(part, float) for part in parts):
            self.continuous = True
            return {"action": parts[0]} if len(parts) == 1 else {f"action_{i}": part for i, part in enumerate(parts)}
        listed = isinstance(action, int) and isinstance(logits, list)
        return {"action": action, "n_actions": len(logits) if listed and isinstance(logits, list) else None}

    def _observation(self, observation: object) -> Record:
        if isinstance(observation, list) and self.space.features:
            cells = {f"obs_{i}": value for i, value in enumerate(observation[:_MOST_FEATURES])}
        else:
            cells = {"obs": observation} if isinstance(observation, int | float) else {}
        self.features |= dict.fromkeys(cells)
        return cells

    def rows(self, file: Pending) -> Iterator[Row]:
        for line, record in objects_in(file, self.space):
            if (steps := _steps(record, place := f"{file.name}, line {line}")) is None:
                self.space.reject(place, "a batch needs the lists eps_id and rewards, and its lists one length")
            for step in steps or []:
                episode = str(step["eps_id"])
                cells = {"episode": episode, "step": step.get("t", self.steps[episode]), "reward": step["rewards"]}
                cells |= {"propensity": _propensity(step)} | self._action(step) | self._observation(step.get("obs"))
                self.steps[episode] += 1
                if any(step.get(end) for end in _ENDS) or step.keys().isdisjoint(_ENDS):
                    self.finished.add(episode)
                for key, value in step.items():
                    if key not in _OWN and not isinstance(value, list | dict):
                        cells[f"{key}_original" if key in cells else key] = value
                yield line, cells


def warn_of_unfinished(unfinished: list[str], episodes: int, space: Workspace) -> None:
    if unfinished:
        space.warn(
            f"{len(unfinished):,} of {episodes:,} episodes, such as {examples(unfinished)}, stop before they "
            "end, so their returns are cut short. Write whole episodes, with batch_mode='complete_episodes'."
        )


def read_rllib(files: list[Pending], space: Workspace) -> list[Table]:
    reader = _Reader(space)
    tables = [stage_rows(reader.rows(file), _COLUMNS, file.name, space) for file in files]
    warn_of_unfinished([each for each in reader.steps if each not in reader.finished], len(reader.steps), space)
    implied = Implied("episode", "per-decision", None, reader.continuous)
    return [replace(t, continuous=reader.continuous, implied=implied, features=tuple(reader.features)) for t in tables]
