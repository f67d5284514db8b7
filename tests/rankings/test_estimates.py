"""A ranker's value, its interval and the tests of the click model, against known truths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRanker
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

from ope_trulr import AdaptiveEstimator, LREstimator, Predictions, RankingPolicy, Rankings, Slates, evaluate, plots
from ope_trulr.datasets import make_ranking_log

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
NEW, CURVE = RankingPolicy("new"), 1 / np.arange(1, 6)


def fitted(data, setting=None, **options):
    keywords = {"target": NEW, "behavior": data.behavior, "setting": setting or Rankings(CURVE)} | options
    return AdaptiveEstimator(**keywords).fit(data.X, data.log)


def said(estimator):
    return " ".join(estimator.diagnostics().warnings)


def covers(estimator, value):
    low, high = estimator.interval()
    return low < value < high


@pytest.mark.parametrize("clicks", ["position-based", "position", "cascade", "whole"])
@pytest.mark.parametrize("model", [None, Predictions("guess")])
def test_every_list_in_proportion_gives_the_exact_value(clicks, model):
    """Each order of 2 of 3 items is weighted by its chance, and earns its mean clicks. The guesses are wrong."""
    odds, relevance, curve, rows = np.array([3.0, 2, 1]), np.array([0.1, 0.5, 0.3]), np.array([0.8, 0.3]), []
    for slate, (first, second, third) in enumerate(itertools.permutations(range(3))):
        chance = odds[first] / 6 * odds[second] / (6 - odds[first])
        rows += [(slate, item, k, curve[k] * relevance[item], chance) for k, item in enumerate([first, second])]
        rows.append((slate, third, None, None, chance))
    log = pd.DataFrame(rows, columns=["slate", "action", "position", "reward", "sample_weight"])
    log = log.assign(old=np.log(odds)[log["action"]], new=log["action"], guess=0.4 - 0.1 * log["action"])
    logger, setting = RankingPolicy("old", temperature=1), Rankings(curve, clicks=clicks)
    estimator = LREstimator(target=NEW, behavior=logger, setting=setting, reward_model=model).fit(log)
    assert estimator.estimate() == pytest.approx(0.8 * 0.3 + 0.3 * 0.5, rel=1e-5)


def test_tied_items_share_their_positions():
    log = pd.DataFrame(
        {"slate": 0, "action": list("abc"), "position": [1, 2, 3], "reward": [0, 0, 1], "new": [0, 1, 1]}
    )
    assert LREstimator(target=NEW, setting=Rankings([1, 0.5, 0.25])).fit(log).estimate() == pytest.approx(0.75 / 0.25)


def test_a_good_log_gets_no_warning_and_the_advice_names_the_model():
    data = make_ranking_log(random_state=0)
    found = evaluate(NEW, data.log, behavior=data.behavior)
    assert (found.recommendation.action, found.recommendation.grade, found.to_dict()["warnings"]) == (
        "ship",
        "likely",
        [],
    )
    assert "It rests on the position-based click model." in found.recommendation.reason


def test_the_logger_has_no_lift_over_itself():
    data = make_ranking_log(500, random_state=0)
    row = evaluate(data.behavior, data.log, behavior=data.behavior, setting=Rankings(CURVE)).to_frame().iloc[0]
    assert row["value"] == pytest.approx(data.log["reward"].sum() / 500) and row["lift"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("examination", [CURVE, "estimate"])
@pytest.mark.slow
def test_intervals_cover_and_good_logs_raise_no_alarm(examination):
    covered = alarms = 0
    for seed in range(30):
        data = make_ranking_log(1500, random_state=seed)
        estimator = fitted(data, Rankings(examination))
        covered, alarms = covered + covers(estimator, data.true_value), alarms + ("contradicts" in said(estimator))
    assert covered >= 27 and alarms <= 1 and not estimator.interval().guaranteed


@pytest.mark.slow
def test_the_estimated_curves_error_is_that_between_logs():
    curves = [fitted(make_ranking_log(1500, random_state=seed), Rankings()).examination_ for seed in range(40)]
    logs, margins = (np.log([each[name] / CURVE for each in curves])[:, 1:] for name in ("examination", "high"))
    assert np.abs(logs.mean(axis=0)).max() < 0.07
    assert logs.std(axis=0) == pytest.approx((margins - logs).mean(axis=0) / 1.96, rel=0.3)


def test_the_curves_error_widens_a_lift_but_cancels_against_a_like_baseline():
    data = make_ranking_log(1500, random_state=0)
    candidates = {"new": NEW, "twin": RankingPolicy("new")}
    over_logger, over_twin = (
        evaluate(candidates, data.log, behavior=data.behavior, baseline=baseline) for baseline in (None, "twin")
    )
    curve = [each["examination"] for each in over_logger.to_dict()["results"][0]["examination"]]
    as_stated = evaluate(candidates, data.log, behavior=data.behavior, setting=Rankings(curve)).to_frame().iloc[0]
    row = over_logger.to_frame().iloc[0]
    assert row["value"] == pytest.approx(as_stated["value"])
    assert row["lift_standard_error"] > 1.01 * as_stated["lift_standard_error"]
    assert over_twin.to_frame().iloc[0]["lift_standard_error"] == pytest.approx(0, abs=1e-9)
    assert plots.plot_examination(over_logger).lines[0].get_ydata() == pytest.approx(curve)


def test_a_log_that_moves_nothing_cannot_show_the_curve():
    data = make_ranking_log(3000, temperature=0, random_state=0)
    for options in ({}, {"behavior": None}, {"setting": Rankings(same_query="query")}):
        with pytest.raises(ValueError, match="cannot show the examination curve: it does not move"):
            fitted(data, **{"setting": Rankings()} | options)
    moved = make_ranking_log(300, random_state=0)
    moved.log["reward"] *= moved.log["slate"] < 6
    with pytest.raises(ValueError, match="cannot show the examination curve: too few"):
        fitted(moved, Rankings())


def two_rankers(rng, n=8000):
    query, source = np.repeat(rng.integers(40, size=n), 5), np.repeat(rng.choice(["a", "b"], n), 5)
    item, (a, b, new, quality) = np.tile(np.arange(5), n), rng.normal(size=(4, 40, 5))
    log = pd.DataFrame({"slate": np.repeat(np.arange(n), 5), "query": query, "action": item, "source": source})
    log = log.assign(a=(a + quality)[query, item], b=(b + quality)[query, item], new=(new + quality)[query, item])
    log["position"] = log["a"].where(source == "a", log["b"]).groupby(log["slate"]).rank(ascending=False)
    relevance = 0.6 / (1 + np.exp(-quality[query, item]))
    value = np.sum(relevance / log["new"].groupby(log["slate"]).rank(ascending=False)) / n
    return log.assign(reward=rng.random(5 * n) < relevance / log["position"]), value


@pytest.mark.parametrize(
    "options",
    [{"behavior": {"a": RankingPolicy("a"), "b": RankingPolicy("b")}}, {"setting": Rankings(same_query="query")}],
)
def test_two_rankers_show_the_curve(rng, options):
    log, value = two_rankers(rng)
    estimator = AdaptiveEstimator(target=NEW, **options).fit(log)
    assert estimator.examination_["examination"].to_numpy() == pytest.approx(CURVE, rel=0.2)
    assert covers(estimator, value) and not said(estimator)


def test_users_who_stop_at_a_click_contradict_the_model():
    data = make_ranking_log(3000, clicks="cascade", random_state=0)
    wrong, right = fitted(data), fitted(data, Rankings(clicks="cascade"))
    assert "contradicts the position-based" in said(wrong) and "clicks='cascade'" in said(wrong)
    assert wrong.diagnostics().status == "unreliable"
    assert "contradicts" not in said(right) and covers(right, data.true_value)


def test_clicks_on_trust_contradict_the_model(rng):
    data = make_ranking_log(6000, random_state=0)
    on_trust = rng.random(len(data.log)) < 0.25 * (data.log["position"] == 1)
    data.log["reward"] = data.log["reward"].mask(on_trust, 1)
    assert "costs poor items a larger share" in said(fitted(data, Rankings()))


def test_queries_that_differ_in_quality_contradict_nothing(rng):
    data = make_ranking_log(6000, random_state=0)
    data.log["reward"] *= data.log["query"] % 3 == 0
    assert "contradicts" not in said(fitted(data))


def test_a_wrong_curve_is_found_and_allowed_for():
    data = make_ranking_log(8000, random_state=0)
    estimator = fitted(data, Rankings(CURVE**2))
    assert "with the stated curve" in said(estimator) and covers(estimator, data.true_value)


def test_exposure_of_items_that_are_never_shown_is_reported():
    data = make_ranking_log(1000, temperature=0, random_state=0)
    log, estimator = data.log, fitted(data)
    rank = log["new"].groupby(log["slate"]).rank(ascending=False)
    share = np.sum((rank <= 5) * log["position"].isna() / rank) / 1000 / CURVE.sum()
    assert estimator.unshown_exposure_ == pytest.approx(share) and estimator.diagnostics().status == "unreliable"
    assert "items that the logger never shows" in said(estimator) and covers(estimator, data.true_value)


def test_shown_items_alone_serve_for_reordering_them():
    data = make_ranking_log(2000, random_state=0)
    shown = data.log.dropna()
    whole = data.log.assign(new=data.log["new"].mask(data.log["position"].isna(), -np.inf))
    alone, among = (AdaptiveEstimator(target=NEW, setting=Rankings(CURVE)).fit(each) for each in (shown, whole))
    assert alone.estimate() == pytest.approx(among.estimate()) and alone.diagnostics().status == "ok"
    assert "scores of those unshown items are needed" in said(
        clone(alone).set_params(behavior=data.behavior).fit(shown)
    )


@pytest.mark.parametrize(
    ("drawn_at", "stated", "words"),
    [(1, 0.5, "more random"), (0.5, 1, "less random"), (0, 1, "less random"), (1, 0, "state the temperature")],
)
def test_a_wrong_temperature_is_found(drawn_at, stated, words):
    data = make_ranking_log(300, temperature=drawn_at, random_state=0)
    warnings = said(fitted(data, behavior=RankingPolicy("old", temperature=stated)))
    assert "logged order contradicts the logger's scores" in warnings and words in warnings


@pytest.mark.parametrize("model", [Ridge(), LogisticRegression(), "boosting"])
def test_a_model_of_ones_own_learns_relevance(model):
    data = make_ranking_log(4000, random_state=0)
    direct = LREstimator(target=NEW, behavior=data.behavior, setting=Rankings(CURVE), reward_model=model, rule="direct")
    assert direct.fit(data.X, data.log).estimate() == pytest.approx(data.true_value, rel=0.15)


def test_a_trained_ranker_gives_the_answer_of_its_scores():
    past, data = make_ranking_log(300, random_state=1), make_ranking_log(300, random_state=0)
    shown = past.log["position"].notna()
    ranker = LGBMRanker(n_estimators=5, verbose=-1).fit(past.X[shown], past.log["reward"][shown], group=[5] * 300)
    table = pd.concat([data.log, data.X], axis=1).assign(scored=ranker.predict(data.X))
    found = evaluate([RankingPolicy(ranker), RankingPolicy("scored")], table, behavior=data.behavior).to_frame()
    assert found["value"].iloc[0] == pytest.approx(found["value"].iloc[1])
    assert fitted(data, Rankings(), target=RankingPolicy(ranker)).estimate() == pytest.approx(found["value"].iloc[0])


@pytest.mark.parametrize("method", ["normal", "bootstrap", "anytime"])
@pytest.mark.slow
def test_other_intervals_hold_the_truth_and_claim_no_guarantee(method):
    data = make_ranking_log(800, random_state=0)
    row = evaluate(NEW, data.log, behavior=data.behavior, setting=Rankings(CURVE), method=method).to_frame().iloc[0]
    assert row["low"] < data.true_value < row["high"] and not row["guaranteed"] and "proven" not in row["grade"]


def test_slates_with_no_effective_rows_point_to_other_ratios(rng):
    log = pd.DataFrame({"slate": np.repeat(np.arange(200), 5), "position": np.tile(np.arange(5), 200)})
    log = log.assign(reward=rng.integers(2, size=1000), propensity=0.1, new=1.0 * (rng.random(1000) < 0.1))
    answer = evaluate("new", log, setting=Slates()).to_dict()
    assert "other ratios" in answer["results"][0]["summary"] and '"cascade" or "position"' in answer["warnings"][0]
    assert "no difference" not in answer["results"][0]["summary"]
