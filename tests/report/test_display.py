"""What people read: the terminal, the help and Jupyter."""

import re

import numpy as np
import pandas as pd
import pytest

from ope_trulr import AdaptiveEstimator, evaluate, scan_log
from ope_trulr._text import rounded, signed_percent


def fits(text):
    return max(map(len, text.splitlines())) <= 80 and "\x1b" not in text


def test_the_answer_comes_first_and_each_interval_once(cli, table, tmp_path):
    table.rename(columns={"bad": "a_very_long_name_" * 4}).to_csv(path := tmp_path / "log.csv", index=False)
    shown, row = cli.run("evaluate", path, "--target", "good").stdout, cli.json(path, "--target", "good")["results"][0]
    assert shown.startswith("Ship good.") and len(shown.splitlines()) < 15 and "SNIPS" not in shown
    assert f"reward rises from {table['reward'].mean():.1%} to {row['value']:.1%}" in shown
    shown = cli.run("evaluate", path, "--target", "good", "--verbose").stdout
    assert shown.count(f"{row['low']:.1%} to {row['high']:.1%}") == 1
    assert not re.search(r"\.\d{4}", shown) and "SNIPS" in shown
    assert fits(
        cli.run("evaluate", path, "--target", "good", "--target", "a_very_long_name_" * 4, "--cost", "day").stdout
    )


def test_many_segments_take_a_line_each(cli, rng, tmp_path):
    action, store = rng.integers(2, size=8000), np.arange(8000) % 40
    log = pd.DataFrame(
        {"reward": action * (store < 3) + 0.0, "propensity": 0.5, "target": 0.1 + 0.8 * action, "store": store}
    )
    log.to_csv(path := tmp_path / "log.csv", index=False)
    shown = cli.run("evaluate", path, "--by", "store").stdout
    assert "target: Of 40 segments, 3 proven better, 37 can't tell." in shown and fits(shown)
    assert shown.count("Every reward is 0") == 1 and "likewise 36 more" in " ".join(shown.split())
    assert len(shown.splitlines()) < 40 + 35


@pytest.mark.parametrize(
    ("value", "width", "shown"),
    [
        (0.123456, 0.05, "0.123"),
        (1234567.8, 3000, "1,234,568"),
        (-1e-5, 0.5, "0.00"),
        (3.14159e-12, 2e-13, "3.14e-12"),
        (0, 0, "0"),
        (2.5, 800, "2.5"),
        (0.003, 0.9, "0.0030"),
        (1449, 1e6, "1,449"),
    ],
)
def test_digits_follow_the_interval(value, width, shown):
    assert rounded(value, width) == shown


@pytest.mark.parametrize(
    ("share", "shown"),
    [(-1, "-100%"), (-0.998, "-99.8%"), (0.0996, "+10%"), (0.02, "+2%"), (3e-6, "+0.00030%"), (0, "+0%")],
)
def test_a_percentage_is_not_rounded_into_all_or_nothing(share, shown):
    assert signed_percent(share) == shown


@pytest.mark.parametrize("command", ["evaluate", "learn", "design", "reproduce"])
def test_help_has_sections_and_examples(cli, command):
    shown = cli.run(command, "--help").stdout
    assert fits(shown) and f"Examples:\n  ope-trulr {command}" in shown
    assert not re.search(r"\b(TEXT|FLOAT|INTEGER|PATH|str|None|list)\b[^ ]|<\w+>", shown)


def test_objects_show_themselves_in_jupyter(table):
    log = scan_log(table.rename(columns={"good": "<b>new"}))
    evaluation, interval = evaluate(["<b>new"], log), AdaptiveEstimator(target="<b>new").fit(log).interval()
    assert repr(evaluation).startswith("Ship <b>new.") and "guaranteed" in interval._repr_html_()
    assert all(
        "&lt;b&gt;new" in each._repr_html_() and "<b>new" not in each._repr_html_() for each in (evaluation, log)
    )
