"""A policy's probability of every action, and the actions on offer, in each shape that a log may hold them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from ope_trulr import AdaptiveEstimator, ConstantPolicy, LREstimator, Predictions, compare, read_log, scan_log

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")

N, NAMES = 3000, np.array(["tea", "iced coffee", "juice"])
RNG = np.random.default_rng(5)
OLD, NEW = 0.1 + 0.7 * RNG.dirichlet([1, 1, 1], N), RNG.dirichlet([0.5, 0.5, 3], N)
TAKEN = (OLD.cumsum(axis=1) < RNG.random((N, 1))).sum(axis=1)
CLICKS = (RNG.random(N) < np.array([0.06, 0.05, 0.01])[TAKEN]) * 1
RATIOS = (NEW / OLD)[np.arange(N), TAKEN]
ENDS = ["value", "low", "high", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]


def nested(cell, labels):
    cells = {name: [cell(row) for row in table] for name, table in (("old", OLD), ("new", NEW))}
    return pd.DataFrame({"action": labels[TAKEN], "reward": CLICKS, **cells}), "old", "new"


def in_columns():
    tables = [pd.DataFrame(table, columns=NAMES).add_prefix(prefix) for table, prefix in ((OLD, "p_"), (NEW, "q_"))]
    log = pd.concat(tables, axis=1).assign(action=NAMES[TAKEN], reward=CLICKS, p_value=0.3)
    return log, "p_{action}", "q_{action}"


def as_dict(row):
    return dict(zip(NAMES.tolist(), row.tolist(), strict=True))


SHAPES = {
    "lists.parquet": lambda: nested(list, np.arange(3)),
    "lists.jsonl": lambda: nested(list, np.arange(3)),
    "lists.csv": lambda: nested(lambda row: row.tolist(), np.arange(3)),
    "numpy.csv": lambda: nested(lambda row: row, np.arange(3)),
    "structs.parquet": lambda: nested(as_dict, NAMES),
    "dicts.jsonl": lambda: nested(as_dict, NAMES),
    "dicts.csv": lambda: nested(as_dict, NAMES),
    "numbered.csv": lambda: nested(lambda row: dict(enumerate(row.tolist())), np.arange(3)),
    "columns.csv": in_columns,
}


def written(log, path):
    if path.suffix == ".jsonl":
        log.to_json(path, orient="records", lines=True, double_precision=15)
    else:
        (log.to_csv if path.suffix == ".csv" else log.to_parquet)(path, index=False)
    return path


@pytest.fixture(scope="module")
def reference():
    log, _, _ = nested(list, np.arange(3))
    return compare(["new"], log.rename(columns={"old": "propensity"})).iloc[0]


def test_the_whole_distribution_proves_what_ratios_alone_cannot(reference):
    bare = compare({"new": RATIOS}, None, CLICKS).iloc[0]
    assert (bare["grade"], reference["grade"]) == ("likely worse", "proven worse")
    assert reference["approximate_lift_low"] == pytest.approx(bare["approximate_lift_low"], rel=0.02)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow(but_every=7)
def test_every_shape_gives_one_answer_everywhere(shape, reference, cli, tmp_path, request):
    log, old, new = SHAPES[shape]()
    path = written(log, tmp_path / shape)
    loaded = read_log(path, propensity=old, target=new)
    assert LREstimator(target=new).fit(loaded).estimate() == pytest.approx(RATIOS @ CLICKS / N)
    assert sum(name.startswith("propensity[") for name in loaded) == 3
    rows = [compare([new], each).iloc[0] for each in (loaded, scan_log(path, propensity=old))]
    rows.append(pd.Series(cli.json(path, "--propensity", old, "--target", new)["results"][0]))
    request.getfixturevalue("on_engine")
    rows.append(compare([new], scan_log(path, propensity=old)).iloc[0])
    for row in rows:
        assert row[ENDS].tolist() == pytest.approx(reference[ENDS].tolist(), abs=1e-4)


@pytest.mark.slow
def test_a_reward_model_gets_the_candidates_whole_distribution(tmp_path):
    log, old, new = in_columns()
    means = np.array([1.0, 5.0, 9.0])
    log = log.assign(reward=means[TAKEN], **{f"if {name}": mean for name, mean in zip(NAMES, means, strict=True)})
    path, truth = written(log, tmp_path / "log.csv"), (NEW @ means).mean()
    direct = LREstimator(target=new, rule="direct", reward_model=Ridge(1e-9))
    assert direct.fit(np.zeros((N, 1)), read_log(path, propensity=old)).estimate() == pytest.approx(truth)
    given = LREstimator(target=new, reward_model=Predictions({name: f"if {name}" for name in NAMES}))
    lazy = given.fit(scan_log(path, propensity=old))
    assert lazy.estimate() == pytest.approx(truth)
    assert pickle.loads(pickle.dumps(lazy)).interval() == pytest.approx(lazy.interval())


@pytest.mark.parametrize("stated", [0.25, "0.25", "1/4", "25%", "uniform"])
def test_a_trial_needs_no_column_of_propensities(stated):
    log = {"arm": list("abcd") * 2, "click": [1, 0, 0, 0, 1, 0, 1, 0]}
    assert read_log(log, propensity=stated)["propensity"].tolist() == [0.25] * 8
    for reader in (read_log, scan_log):
        table = compare([ConstantPolicy("a"), "uniform"], reader(log, propensity=stated), estimator=LREstimator())
        assert table["value"].to_dict() == {"a": 1, "uniform": 3 / 8}


def test_a_column_of_that_very_name_comes_first():
    log = {"action": ["a", "b"], "reward": [1, 0], "uniform": [0.9, 0.1], "0.5": [0.8, 0.2], "p_{action}": [0.7, 0.3]}
    assert [read_log(log, propensity=name)["propensity"][0] for name in list(log)[2:]] == [0.9, 0.8, 0.7]


OFFERS = pd.DataFrame(
    {
        "action": ["a", "c", "b", "b"],
        "reward": [1, 1, 0, 1],
        "offered": [["a", "b"], ["d", "c", "b", "a"], ["b"], ["c", "b"]],
        "chances": [[0.25, 0.75], [0.1, 0.5, 0.2, 0.2], [1.0], [0.2, 0.8]],
    }
)
FLAGS = OFFERS.assign(**{f"has_{a}": OFFERS["offered"].map(lambda row, a=a: a in row) for a in "abcd"})


@pytest.mark.parametrize("reader", [read_log, scan_log])
@pytest.mark.parametrize("eligible", ["offered", "has_{action}"])
@pytest.mark.slow
def test_uniform_spreads_over_what_was_on_offer(reader, eligible, tmp_path):
    log = reader(written(FLAGS, tmp_path / "log.csv"), eligible=eligible, propensity="uniform")
    assert LREstimator(target=ConstantPolicy("b")).fit(log).estimate() == 2 / 4
    assert LREstimator(target="uniform").fit(log).estimate() == 3 / 4
    assert LREstimator(target=ConstantPolicy("a")).fit(log).diagnostics().unsupported_mass == 2 / 4


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_a_list_of_probabilities_runs_parallel_to_the_offers(reader, tmp_path):
    log = reader(written(OFFERS, tmp_path / "log.jsonl"), eligible="offered", propensity="chances")
    fitted = LREstimator(target="uniform").fit(log)
    assert fitted.estimate() == pytest.approx((2 + 0.5 + 0 + 0.625) / 4) and fitted.diagnostics().unsupported_mass == 0


@pytest.mark.parametrize("reader", [read_log, scan_log])
def test_offers_alone_show_what_the_logger_never_does(reader):
    log = reader(OFFERS.assign(propensity=[0.25, 0.5, 1, 0.8]), eligible="offered")
    assert LREstimator(target=ConstantPolicy("c")).fit(log).diagnostics().unsupported_mass == 2 / 4


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"p": ["[0.5, 0.5]", "[0.5, 0.4]"]}, "", "row 2 (line 3), column 'the sum of p': the value is '0.9'"),
        ({"p": ["[0.5, 0.5]", "[0.5, oops]"]}, "", "row 2 (line 3), column 'the sum of p'"),
        ({"p": ["[0.5, 0.5]", "[1.0, 0.0]"]}, "", "must be above 0"),
        ({"p": ["[0.5, 0.5]"] * 2, "action": [1, 2]}, "", "no entry for the action '2'"),
        ({"q_0": 0.5}, "--propensity p_{action}", "no column that fits the pattern"),
        ({"p": 0.5, "on": ["[0]", "[0]"]}, "--eligible on", "row 2 (line 3), column 'the logged action in on'"),
        ({"p": 0.5, "on": 2}, "--eligible on", "takes a column of lists"),
        ({}, "--propensity 1.5", "at most 1"),
        ({"p": 0.5, "action": ["mail", "none"]}, "--target-always Mial", "Did you mean 'mail'"),
        ({"p": 0.5, "action": ["mail", "none"]}, "--baseline nnoe", "Did you mean 'none'"),
    ],
)
def test_a_bad_distribution_is_refused_with_its_place(change, options, message, cli, tmp_path):
    path = written(pd.DataFrame({"action": [0, 1], "reward": [1, 0]} | change), tmp_path / "log.csv")
    assert message in cli.error(path, "--target", "uniform", "--propensity", "p", *options.split())


def test_rows_with_a_bad_distribution_are_dropped_only_on_request(cli, tmp_path):
    log = pd.DataFrame({"action": [0, 1, 1], "reward": [1, 0, 1], "p": ["[0.5, 0.5]", "[0.5, 0.5]", "[0.1, 0.2]"]})
    found = cli.json(written(log, tmp_path / "log.csv"), "--target", "uniform", "--propensity", "p", "--drop-invalid")
    assert (found["n"], found["skipped"]) == (2, {"invalid rows dropped": 1})


def test_logarithms_of_every_action(tmp_path):
    log, old, new = in_columns()
    logs = log.assign(**{name: np.log(log[name]) for name in log if name[:2] in ("p_", "q_")})
    for reader in (read_log, scan_log):
        read = reader(written(logs, tmp_path / "log.csv"), propensity=old, target=new, log_probabilities=True)
        assert LREstimator(target=new).fit(read).estimate() == pytest.approx(RATIOS @ CLICKS / N)


def test_vowpal_wabbits_p_gives_exact_support(tmp_path):
    def event(ranked, chances):
        label = {"_label_cost": -1, "_label_probability": chances[0], "_label_Action": ranked[0]}
        return json.dumps(label | {"_labelIndex": ranked[0] - 1, "a": ranked, "c": {}, "p": chances})

    (path := tmp_path / "log.json").write_text(
        "\n".join([event([2, 1, 3], [0.7, 0.2, 0.1]), event([1, 2], [0.6, 0.4])])
    )
    assert read_log(path)["propensity[1]"].tolist() == [0.2, 0.6]
    for reader in (read_log, scan_log):
        fitted = AdaptiveEstimator(target=ConstantPolicy(3)).fit(reader(path))
        assert fitted.diagnostics().unsupported_mass == 0.5


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_a_column_per_action_gives_the_logged_actions_entry(seed, actions):
    rng = np.random.default_rng(seed)
    table, taken = rng.dirichlet(np.ones(actions), 20), rng.integers(actions, size=20)
    log = pd.DataFrame(table).add_prefix("p ").assign(action=taken, reward=1).sample(frac=1, axis=1, random_state=seed)
    assert read_log(log, propensity="p {action}")["propensity"].tolist() == table[np.arange(20), taken].tolist()
