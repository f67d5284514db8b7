import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import ope_trulr as ope
from ope_trulr import datasets, plots

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")


def test_evaluate_gives_what_compare_and_the_shell_give(table, cli, tmp_path, capsys):
    table.to_parquet(path := tmp_path / "log.parquet")
    calls = []
    result = ope.evaluate(["good", "bad"], ope.scan_log(path), progress=lambda *counts: calls.append(counts))
    frame, compared = result.to_frame().droplevel("estimator"), ope.compare(["good", "bad"], ope.scan_log(path))
    pd.testing.assert_frame_equal(frame.loc[compared.index], compared, check_dtype=False, check_names=False)
    printed = cli.json(path, "--target", "good", "--target", "bad", "--estimator", "adaptive")
    assert json.loads(json.dumps(result.to_dict()))["results"] == printed["results"]
    assert calls == [(1, 2), (2, 2)]
    result.notes.append("A note of mine.")
    result.show()
    assert "A note of mine." in capsys.readouterr().out


def test_read_policy(tmp_path, table):
    (path := tmp_path / "policy.csv").write_text("action,probability\ncafé,.7\nthé,.1\neau,.1\njus,.1\n", "utf-8")
    value = ope.LREstimator(target=ope.read_policy(path)).fit(table).estimate()
    assert value == pytest.approx((table["good"] / table["propensity"] * table["reward"]).mean())


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Treating everyone earns 1 more than treating no one, and the city moves the reward far more."""
    rng = np.random.default_rng(0)
    city, action = rng.choice(np.array(["Oslo", "Lima", None]), 800), rng.binomial(1, 0.3, 800)
    base = 20.0 * (city == "Lima") - 10 * pd.isna(city)
    log = pd.DataFrame({"city": city, "action": action, "propensity": np.where(action, 0.3, 0.7), "all": 1})
    log = log.assign(reward=base + action + rng.normal(0, 0.1, 800), q=base + action, v=base + 1)
    log.to_csv(path := tmp_path_factory.mktemp("shop") / "log.csv", index=False)
    return path, base.mean() + 1


@pytest.mark.parametrize(
    "options",
    [
        *(["--reward-model", name, "--context", "city"] for name in ("linear", "forest", "boosting")),
        ["--predicted", "q", "--expected", "v"],
    ],
)
@pytest.mark.slow
def test_reward_models_at_the_shell(cli, shop, options):
    path, truth = shop
    plain, modelled = (cli.values(path, "--target-action", "all", *more)["adaptive"] for more in ([], options))
    assert abs(modelled - truth) < 0.05 < abs(plain - truth)


def test_the_shell_names_what_a_model_lacks(cli, shop):
    assert "--context" in cli.error(shop[0], "--target-action", "all", "--reward-model", "linear")
    assert "forest" in cli.error(shop[0], "--target-action", "all", "--reward-model", "tree", "--context", "city")
    assert "--expected" in cli.error(shop[0], "--target-action", "all", "--predicted", "q")


def test_the_plots_of_an_estimated_logger(tmp_path):
    data, behavior = datasets.make_observational_log(1500, random_state=0), ope.EstimatedPolicy(LogisticRegression())
    fitted = ope.AdaptiveEstimator(target=data.target, behavior=behavior, reward_model=Ridge()).fit(data.X, data.log)
    known = ope.AdaptiveEstimator(target=data.target, behavior=data.behavior).fit(data.X, data.log)
    for plot in (plots.plot_balance, plots.plot_overlap, plots.plot_sensitivity):
        assert plot(fitted).has_data()
        with pytest.raises(ValueError, match="EstimatedPolicy"):
            plot(known)
    result = ope.evaluate({"new": data.target}, data.X, data.log, estimators={"adaptive": fitted})
    result.write_report(tmp_path / "report.html")
    assert "confounder" in (tmp_path / "report.html").read_text("utf-8")
