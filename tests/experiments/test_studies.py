import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from ope_trulr import TruLREstimator, compare, plots
from ope_trulr._cli import app, reproduce
from ope_trulr._experiments import portfolio, quantiles, synthetic, tightness
from ope_trulr._experiments.study import Run

REFERENCE_MSE = {
    ("beta", "i"): {"simple": 9.11e-4, "optimal": 8.51e-4},
    ("beta", "ii"): {"simple": 1.92e-5, "optimal": 2.07e-5},
    ("normal", "i"): {
        "simple": 0.1476,
        "moment": 0.02936,
        "bernstein": 0.02629,
        "bernstein, estimated": 0.0250,
    },
    ("normal", "ii"): {"simple": 3.97e-4, "moment": 3.86e-4, "bernstein": 3.51e-4},
    ("chi2", "i"): {"simple": 0.01928, "moment": 0.01546},
    ("chi2", "ii"): {"simple": 0.008525, "moment": 0.008532},
}


@pytest.mark.parametrize("key", REFERENCE_MSE)
def test_exact_mse_and_vectorised_replications(key):
    case = synthetic.CASES[key]
    exact = dict(zip(case.names, case.exact_mse([50_000], case.taus([50_000]))[:, 0], strict=True))
    assert {name: exact[name] for name in REFERENCE_MSE[key]} == pytest.approx(REFERENCE_MSE[key], rel=4e-3)
    errors = case.errors([50, 3000], case.taus([50, 3000]), np.random.default_rng(0), 1)[0, 1:, 0]
    x = case.behavior.rvs(50, random_state=np.random.default_rng(0))
    assert errors + case.target.mean() == pytest.approx(
        [case.estimator(name).fit(x, x).estimate() for name in case.boundaries]
    )


def test_convolution_against_a_known_law():
    x = np.linspace(0, 40, 400_001)[1:] - 5e-5
    ours = quantiles.error_quantiles(x - 1, np.exp(-x) * 1e-4, 5000, [1e-2, 1e-6])
    law = stats.gamma(5000, scale=1 / 5000)
    assert [law.cdf(1 - e) + law.sf(1 + e) for e in ours] == pytest.approx([1e-2, 1e-6], rel=0.01)


def test_convolution_against_simulation_with_heavy_tails(rng):
    case = synthetic.CASES["normal", "i"]
    x, mass = case.law
    (level,) = quantiles.error_quantiles(case.ratios(x) * x - 0.2, mass, 50, [0.01])
    errors = case.errors([50], np.array([[np.inf]]), rng, 100_000)
    assert np.mean(np.abs(errors) > level) == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize("proposition", [3, 4])
def test_tightness(proposition):
    error = {row["estimator"]: row["error"] for row in tightness._rows(proposition, 1e-4)}
    assert 50 * error["TruLR"] < error["LR lower bound"] <= error["LR"] * (1 + 1e-4) < error["LR upper bound"]


@pytest.mark.slow
def test_portfolio_against_the_reference_values():
    prices, mse = portfolio.computed_mse(Run(), 500_000)
    assert prices == pytest.approx([11.67, 10.26, 3.17], abs=0.05)
    expected = [[250.8, 126.4, 50.3, 34.1], [331.7, 213.1, 112.0, 81.0]]
    assert mse[:, [0, 3, 7, 9]] == pytest.approx(np.array(expected), rel=0.1)
    pooled = portfolio.pooled_prices([500], np.random.default_rng(0), 100)
    assert np.mean((pooled[:, -1] - sum(prices)) ** 2) < 250 / 25


@pytest.mark.slow
def test_the_command_writes_and_repeats(cli, tmp_path):
    for folder in "ab":
        result = cli.run("reproduce", "normal", "--out", tmp_path / folder, "--replications", 30)
    assert result.exit_code == 0 and "0.141" in result.stdout
    assert (tmp_path / "a/normal.csv").read_bytes() == (tmp_path / "b/normal.csv").read_bytes()
    assert (tmp_path / "a/normal.png").read_bytes().startswith(b"\x89PNG")
    assert cli.run("reproduce", "gamma").exit_code == 2
    assert all(study in app.reproduce.__doc__ for study in reproduce.STUDIES)


@pytest.mark.parametrize("study", ["portfolio", "quantiles", "tightness"])
@pytest.mark.slow
def test_each_study_writes_its_table_and_figures(cli, tmp_path, study):
    assert cli.run("reproduce", study, "--out", tmp_path, "--replications", 5).exit_code == 0
    table = pd.read_csv(tmp_path / f"{study}.csv")
    ours = table[table["estimator"] != "LR"]["mse" if study == "portfolio" else "error"]
    assert (ours > 0).all() and list(tmp_path.glob(f"{study}*.png"))


@pytest.mark.slow
def test_the_letter_study(cli, tmp_path, outside, monkeypatch):
    monkeypatch.setenv("OPE_TRULR_DATA", str(outside("letter-recognition.data").parent))
    assert cli.run("reproduce", "letter", "--out", tmp_path, "--replications", 100).exit_code == 0
    table = pd.read_csv(tmp_path / "letter.csv").query("reward == 'binary'")
    mse = table.groupby(["setup", "estimator"])["mse"].mean()
    assert mse["as stated", "LR"] == pytest.approx(mse["as stated", "optimal"])
    assert mse["two classifiers", "Adaptive"] < mse["two classifiers", "optimal"] < mse["two classifiers", "LR"]


def test_plots_draw_their_data_on_the_given_axes(heavy, table):
    fitted, comparison = TruLREstimator().fit(*heavy), compare({"$a_": "good", "b": "bad"}, table)
    curves = pd.DataFrame(
        {
            "estimator": list("aabb"),
            "n": [1, 2] * 2,
            "mse": [4, 3, 2, 1],
            "delta": [0.1, 0.01] * 2,
            "error": 1,
        }
    )
    drawn = {}
    subjects = {
        "ratio_tail": fitted,
        "boundary": fitted,
        "candidates": comparison,
        "mse": curves,
        "error_quantiles": curves,
    }
    for name, subject in subjects.items():
        ax = drawn[name] = Figure().subplots()
        assert getattr(plots, f"plot_{name}")(subject, ax=ax) is ax
        assert ax.get_xlabel() and ax.get_legend()
        ax.figure.draw_without_rendering()
    assert drawn["ratio_tail"].lines[-1].get_xdata()[0] == fitted.tau_
    assert drawn["boundary"].lines[0].get_ydata()[-1] == pytest.approx(np.mean(heavy[0] * heavy[1]))
    assert len({container[0].get_marker() for container in drawn["mse"].containers}) == 2
