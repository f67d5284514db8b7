"""The `design` command. It uses the public interface alone."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .. import ConstantPolicy, DeterministicPolicy, EvaluationWarning, LoggerDesign, design_logger, read_log
from .._checks import check_number, suggest
from .._console import make_console, print_table, say
from .._labels import match
from .._seeds import own_stream
from .._text import for_json, listing, normal
from .._types import Record
from .inputs import column_named
from .options import Pair, parse_share
from .watch import watched
from .writing import check_output, write_table

_PATTERN = "{action}"
_DRAWN = re.compile(r"action|propensity|probabilities|propensity\[.*\]")
_AT_ONCE = 50_000
_Candidate = str | DeterministicPolicy


@dataclass(frozen=True)
class DesignOptions:
    """`app.py` describes each."""

    rows: list[str]
    target: list[str] | None
    target_action: list[str] | None
    target_always: list[str] | None
    baseline: str | None
    budget: str | None
    floor: str
    eligible: str | None
    lift: str
    mean_reward: float | None
    reward_std: float | None
    power: str
    confidence_level: float
    log: list[str] | None
    reward: str | None
    propensity: str | None
    action: str | None
    context: list[str] | None
    time: str | None
    reward_range: Pair
    lower_is_better: bool
    min_lift: float
    out: Path | None
    seed: int | None
    json: bool
    decimal: str | None
    encoding: str | None
    overridden: list[str]


def _columns(name: str, table: pd.DataFrame, where: str) -> list[str]:
    """Those of a pattern, or the one of this name."""
    if _PATTERN not in name or name in table:
        return [column_named(name, table, where)]
    form = re.compile(re.escape(name).replace(re.escape(_PATTERN), ".+"))
    if not (found := list(filter(form.fullmatch, table.columns))):
        raise ValueError(f"{where} has no column that fits the pattern {name!r}. Its columns: {listing(list(table))}.")
    return found


def _candidates(options: DesignOptions, rows: pd.DataFrame) -> tuple[dict[Hashable, _Candidate], list[str]]:
    """With the baseline, and the names of the columns that they all read."""
    where, baseline = options.rows[0], options.baseline
    stated, chosen, always = options.target or [], options.target_action or [], options.target_always or []
    if not (names := [*stated, *chosen, *always]) or baseline is None:
        raise ValueError(
            "Name the policy in use with --baseline, and a candidate with --target-action COL, --target PATTERN or "
            f"--target-always ACTION. The columns: {listing(list(rows))}."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"Two candidates have the same name among {listing(names)}. Drop one.")
    if baseline not in names:
        is_column = _PATTERN in baseline or baseline == "uniform" or normal(baseline) in map(normal, rows.columns)
        if not is_column:
            _refuse_misspelt(baseline, rows, [column_named(name, rows, where) for name in chosen], where)
        stated, always = ([*stated, baseline], always) if is_column else (stated, [*always, baseline])
    read = {name: _columns(name, rows, where) for name in (*stated, *chosen) if name != "uniform" or name in rows}
    found: dict[Hashable, _Candidate] = {
        name: name if _PATTERN in name else read.get(name, [name])[0] for name in stated
    }
    found |= {name: DeterministicPolicy(read[name][0]) for name in chosen}
    found |= {name: ConstantPolicy(name) for name in always}
    return found, [column for columns in read.values() for column in columns]


def _refuse_misspelt(action: str, rows: pd.DataFrame, chosen: list[str], where: str) -> None:
    """An action that no candidate chooses may well be the baseline's, so it is refused only where it looks misspelt."""
    known = pd.Index([label for name in chosen for label in rows[name].dropna().unique()]).unique()
    if match([action], known)[0] < 0 and (hint := suggest(action, known) or suggest(action, rows.columns)):
        raise ValueError(
            f"{where} has no column or action {action!r}.{hint} If it is an action, name it with --target-always too."
        )


def _so_far(options: DesignOptions, needed: list[str]) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    if not options.log:
        return None
    log = read_log(
        options.log,
        reward=options.reward,
        action=options.action or True,
        propensity=options.propensity or True,
        require={options.time: "label"} if options.time else None,
        decimal=options.decimal,
        encoding=options.encoding,
    )
    return log[[column_named(name, log, options.log[0]) for name in needed]].set_axis(needed, axis=1), log


def _draws(options: DesignOptions, design: LoggerDesign, X: pd.DataFrame, eligible: str | None) -> pd.DataFrame:
    rng = own_stream(options.seed)
    parts = (X.iloc[start : start + _AT_ONCE] for start in range(0, len(X), _AT_ONCE))
    drawn = pd.concat(design.policy.sample(part, eligible=eligible, random_state=rng) for part in parts)
    return drawn.assign(probabilities=drawn["probabilities"].map(json.dumps))


def _findings(options: DesignOptions, design: LoggerDesign, n: int) -> Record:
    lift, power, needed = parse_share(options.lift, "--lift"), parse_share(options.power, "--power"), None
    if not design.stop and (options.log or options.mean_reward is not None):
        signed = -abs(lift) if options.lower_is_better else lift
        needed = design.rows_needed(signed, options.mean_reward, power=power, reward_std=options.reward_std)
    return {
        "verdict": design.verdict,
        "stop": design.stop,
        "winner": design.winner,
        "ruled_out": design.ruled_out,
        "n": n,
        "rows_needed": needed,
        "relative_lift": lift,
        "power": power,
        "max_ratio": design.max_ratio,
        "comparison": [for_json(row) for row in design.comparison.reset_index().to_dict("records")],
        "warnings": list(options.overridden),
        "notes": [],
    }


def _show(found: Record, options: DesignOptions) -> None:
    console, needed = make_console(), found["rows_needed"]
    say(console, found["verdict"], "bold")
    if not found["stop"]:
        console.print()
        form, cells = "{:,.0f}" if needed else "{:,.2f}", []
        for row in found["comparison"]:
            rows, given_up = (form.format(row[name] * (needed or 1)) for name in ("rows", "reward_given_up"))
            cells.append([row["way"], rows, f"{row['changed']:.1%}", given_up])
        print_table(console, ["way", "rows", "changed", "reward given up"], cells)
        if needed:
            say(
                console, f"Those rows find a lift of {100 * found['relative_lift']:g}% with {found['power']:.0%} power."
            )
        else:
            say(console, "Figures are for each row of the design's. --mean-reward gives the number of rows.")
        if not options.log:
            say(console, "With no --log, each changed decision is taken to lose a reward of 1.")
    for note in found["notes"]:
        say(console, note)
    for warning in found["warnings"]:
        say(console, f"Warning: {warning}", "yellow")


def run_design(options: DesignOptions) -> None:
    budget = check_number(parse_share(options.budget, "--budget"), "--budget, as a share,", 0, 1, "]")
    if options.out:
        check_output(options.out, "design", [*options.rows, *(options.log or ())])
    with watched(False) as stages, warnings.catch_warnings(action="ignore", category=EvaluationWarning):
        rows = read_log(
            options.rows,
            reward=False,
            propensity=False,
            action=False,
            decimal=options.decimal,
            encoding=options.encoding,
        )
        candidates, needed = _candidates(options, rows)
        offered = _columns(options.eligible, rows, options.rows[0]) if options.eligible else []
        eligible = options.eligible if not offered or _PATTERN in str(options.eligible) else offered[0]
        contexts = [column_named(name, rows, options.rows[0]) for name in options.context or ()]
        X = rows[list(dict.fromkeys([*needed, *offered, *contexts]))]
        stages.append("Designing")
        design = design_logger(
            candidates,
            X,
            baseline=options.baseline,
            budget=budget,
            log=_so_far(options, list(X)),
            floor=parse_share(options.floor, "--floor"),
            eligible=eligible,
            time=options.time,
            confidence_level=options.confidence_level,
            reward_range=options.reward_range,
            greater_is_better=not options.lower_is_better,
            min_lift=options.min_lift,
        )
        assert isinstance(design, LoggerDesign)
        found = _findings(options, design, len(rows))
        found["warnings"] += rows.attrs.get("warnings", [])
        if options.out:
            if taken := [name for name in rows if _DRAWN.fullmatch(normal(name)) or normal(name) == "reward"]:
                raise ValueError(
                    f"{options.rows[0]} already has {listing(taken)}, which would be mistaken for those of the new "
                    "log. Give --out the rows of decisions still to come, and pass a past log as --log."
                )
            write_table(pd.concat([rows, _draws(options, design, X, eligible)], axis=1), options.out)
            found["notes"].append(
                f"Each row's probabilities and a drawn action are in {options.out}. Take those actions, add a column "
                "reward, and pass the file as --log."
            )
    if options.json:
        print(json.dumps(found, allow_nan=False))
    else:
        _show(found, options)
