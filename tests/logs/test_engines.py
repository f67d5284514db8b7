import os
import shutil
import sys

import cloudpickle
import dask
import duckdb
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge

from ope_trulr import (
    AdaptiveEstimator,
    ConstantPolicy,
    DeterministicPolicy,
    Episodes,
    LREstimator,
    Predictions,
    Slates,
    TruLREstimator,
    compare,
    datasets,
    evaluate,
    read_log,
    scan_log,
)
from ope_trulr._lazy import pivot, units
from ope_trulr._lazy import table as on_table
from ope_trulr._logs.scan import Scan
from ope_trulr._samples import runs

pytestmark = pytest.mark.usefixtures("on_engine")


def compute_a_copy(graph, keys, **options):
    """A scheduler for Dask that takes the graph through a pickle, as a cluster does, at a quarter of the cost."""
    return dask.get(cloudpickle.loads(cloudpickle.dumps(graph)), keys)


@pytest.fixture(
    scope="module",
    params=["duckdb", "polars", *(pytest.param(name, marks=pytest.mark.slow) for name in ("dask", "spark"))],
)
def engine(request):
    """A function from a Parquet file to a lazy frame, on a real engine."""
    if request.param == "duckdb":
        yield lambda path: duckdb.read_parquet(str(path))
    elif request.param == "polars":
        yield pl.scan_parquet
    elif request.param == "dask":
        import dask.dataframe as dd

        with dask.config.set(scheduler=compute_a_copy):
            yield lambda path: dd.read_parquet(path).repartition(npartitions=3)
    else:
        if not shutil.which("java") and not os.environ.get("CI"):
            pytest.skip("Spark needs Java")
        from pyspark.sql import SparkSession

        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
            patch.setenv("PYSPARK_PYTHON", sys.executable)
            settings = {
                "spark.ui.enabled": "false",
                "spark.driver.host": "127.0.0.1",
                "spark.sql.shuffle.partitions": "2",
                # Compiling pays only on large data.
                "spark.sql.codegen.wholeStage": "false",
                "spark.sql.codegen.factoryMode": "NO_CODEGEN",
                "spark.sql.adaptive.enabled": "false",
                "spark.python.sql.dataFrameDebugging.enabled": "false",
                "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
            }
            with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:
                yield lambda path: spark.read.parquet(str(path))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    rng, n = np.random.default_rng(0), 30_000
    w = rng.lognormal(-2, 2, n) * (rng.random(n) < 0.9) / 0.9
    frame = pd.DataFrame({"propensity": 1e-4, "new": np.minimum(w * 1e-4, 1), "day": rng.integers(2, size=n)})
    frame["reward"] = rng.random(n) < np.where(w > 1, 0.4, 0.2)
    frame = frame.assign(revenue=1000 + rng.beta(2, 5, n), action=rng.integers(10_000, size=n) % 7, choice=3)
    frame.to_parquet(path := tmp_path_factory.mktemp("log") / "log.parquet")
    return frame, path


@pytest.mark.parametrize(("reward", "reward_range"), [("reward", None), ("revenue", (1000, 1001))])
def test_lazy_answers_equal_those_in_memory(engine, stored, reward, reward_range):
    frame, path = stored
    log, frame = scan_log(engine(path), reward=reward), frame.assign(reward=frame[reward])
    inside = float(np.sort(frame["new"])[-3000] / 1e-4) * 1.0001
    exact = [
        LREstimator(),
        LREstimator(normalize=True),
        TruLREstimator(),
        TruLREstimator(inside),
        TruLREstimator("moment", alpha=1.2),
    ]
    for estimator in [*exact, AdaptiveEstimator()]:
        estimator.set_params(target="new", reward_range=reward_range)
        lazy, eager = clone(estimator).fit(log), estimator.fit(frame)
        assert lazy.estimate() == pytest.approx(eager.estimate(), rel=1e-10)
    width = np.ptp(eager.interval())
    assert lazy.interval().guaranteed
    assert lazy.interval() == pytest.approx(eager.interval(), abs=0.01 * width)
    assert lazy.interval(method="approximate") == pytest.approx(eager.interval(method="approximate"), abs=1e-4 * width)
    ours, theirs = lazy.diagnostics().to_dict(), eager.diagnostics().to_dict()
    assert ours.pop("pareto_k") == pytest.approx(theirs["pareto_k"], abs=0.01)
    for key in ("n", "status", "effective_sample_size", "max_ratio", "mean_ratio", "truncated_share"):
        assert ours[key] == pytest.approx(theirs[key])


@pytest.mark.slow
def test_a_dask_cluster_of_two_processes(stored):
    import dask.dataframe as dd
    from dask.distributed import Client, LocalCluster

    frame, path = stored
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster):
        lazy = compare(["new"], scan_log(dd.read_parquet(path).repartition(npartitions=3)), groups="action")
    eager = compare(["new"], frame, groups="action")
    assert lazy[ENDS].to_numpy() == pytest.approx(eager[ENDS].to_numpy(), abs=2e-3)


def test_segments_weights_and_other_targets(engine, stored):
    frame, path = stored
    log = scan_log(engine(path))
    for day, segment in log.split("day").items():
        lazy, eager = compare(["new"], segment), compare(["new"], frame[frame["day"] == day])
        assert lazy.iloc[0, :6].tolist() == pytest.approx(eager.iloc[0, :6].tolist(), abs=2e-3)
    for target in ("uniform", DeterministicPolicy("choice")):
        estimator = LREstimator(target=target)
        assert estimator.fit(log).estimate() == pytest.approx(estimator.fit(frame).estimate())
    weighted = LREstimator(target="new").fit(scan_log(engine(path), sample_weight="action")).estimate()
    assert weighted == pytest.approx(np.average(frame["new"] / 1e-4 * frame["reward"], weights=frame["action"]))


def test_baselines_groups_and_counts_on_an_engine(engine, stored):
    frame, path = stored
    candidates, options = ["new", "propensity"], {"baseline": "propensity", "groups": "day"}
    eager = compare(candidates, frame.assign(events_in_row=frame["action"]), **options)
    lazy = compare(candidates, scan_log(engine(path), count="action"), **options)
    columns = ["value", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]
    assert lazy[columns].to_numpy() == pytest.approx(eager[columns].to_numpy(), abs=2e-3)


@pytest.mark.parametrize("bad", [0.0, np.nan, None, -1.0])
def test_bad_cells_on_an_engine(engine, tmp_path, bad):
    # Arrow keeps NaN apart from null, and leaves it out of the file's statistics.
    columns = {"reward": [1, 0, 1, 1], "propensity": [0.5, 0.4, 0.5, bad], "new": [0.5, 0.5, 0.5, 0.5]}
    pq.write_table(pa.table(columns), path := tmp_path / "x.parquet")
    with pytest.raises(ValueError, match="row 4, column 'propensity'"):
        LREstimator(target="new").fit(scan_log(path))
    with pytest.raises(ValueError, match="column 'propensity'"):
        LREstimator(target="new").fit(scan_log(engine(path)))
    with pytest.warns(UserWarning, match="1 invalid rows dropped"):
        log = scan_log(engine(path), drop_invalid=True)
    assert LREstimator(target="new").fit(log).estimate() == pytest.approx(2 / 3)


def test_what_cannot_work_lazily_says_so(stored):
    log = scan_log(stored[1])
    fitted = AdaptiveEstimator(target="new").fit(log)
    attempts = {
        "reward_model": lambda: LREstimator(target="new", reward_model=Ridge()).fit(log),
        "'pareto' rule": lambda: LREstimator(target="new", rule="pareto").fit(log),
        "bootstrap": lambda: fitted.interval(method="bootstrap"),
        "normal interval": lambda: fitted.interval(method="normal"),
    }
    for name, attempt in attempts.items():
        with pytest.raises(ValueError, match=f"{name} needs the rows"):
            attempt()
    with pytest.raises(ValueError, match="scan_log"):
        fitted.fit(pl.scan_parquet(stored[1]))


def test_extreme_ratios_on_an_engine():
    frame = pd.DataFrame({"reward": np.arange(60) % 2, "propensity": np.logspace(-300, 0, 60), "new": 1.0})
    for estimator in (LREstimator(), TruLREstimator(), AdaptiveEstimator()):
        lazy, eager = (clone(estimator).set_params(target="new").fit(log) for log in (scan_log(frame), frame))
        assert lazy.estimate() == pytest.approx(eager.estimate())
        assert np.isfinite(lazy.interval()).all() and lazy.diagnostics().status == "unreliable"


@pytest.fixture(scope="module")
def sequences(tmp_path_factory):
    """Shuffled steps of episodes that have text names and unequal lengths."""
    data = datasets.make_episode_log(400, horizon=4, random_state=0)
    frame = data.log.assign(new=data.target.predict_proba(data.X).to_numpy()[data.log.index, data.log["action"]])
    frame = frame.assign(episode="e" + frame["episode"].astype(str), shop=frame["episode"] // 4)
    frame = frame.assign(slate=frame["episode"], position=frame["step"]).sample(frac=1, random_state=0)
    frame.to_parquet(path := tmp_path_factory.mktemp("steps") / "log.parquet", index=False)
    return frame, path


@pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
@pytest.mark.parametrize("setting", [Episodes(0.9, horizon=4), Slates("position")], ids=["episodes", "slates"])
def test_lazy_sequences_in_pieces_equal_those_in_memory(engine, sequences, setting, monkeypatch):
    monkeypatch.setattr("ope_trulr._lazy.spill.CHUNK_ROWS", 500)
    (frame, path), estimator = sequences, AdaptiveEstimator(target="new", setting=setting)
    lazy, in_memory = clone(estimator).fit(scan_log(engine(path))), estimator.fit(frame)
    assert lazy.estimate() == pytest.approx(in_memory.estimate(), rel=1e-6)
    for options in ({}, {"method": "normal"}, {"method": "approximate", "groups": "shop"}):
        assert lazy.interval(**options) == pytest.approx(in_memory.interval(**options), rel=0.01)


def test_a_lazy_episode_with_a_missing_step_is_refused(sequences):
    frame = sequences[0].query("not (episode == 'e7' and step == 1)")
    with pytest.raises(ValueError, match="Episode e7 has step 2"):
        LREstimator(target="new", setting=Episodes()).fit(scan_log(frame))


def test_rewards_that_only_begin_as_zeros_and_ones():
    log = pd.DataFrame({"reward": [0.0, 1.0] * 2000 + [0.5, 1.2], "propensity": 0.5, "new": [0.2, 0.8] * 2001})
    lazy, loaded = (AdaptiveEstimator(target="new").fit(each).interval() for each in (scan_log(log), log))
    assert not lazy.guaranteed and tuple(lazy) == pytest.approx(tuple(loaded), rel=1e-6)


@pytest.fixture(scope="module")
def arms(tmp_path_factory):
    rng, n = np.random.default_rng(4), 6000
    chances = 0.1 + 0.7 * rng.dirichlet([1, 1, 1], n)
    frame = pd.DataFrame({"action": rng.choice(["a", "b", "c"], n), "pick": rng.choice(["a", "b"], n)})
    frame["reward"] = (rng.random(n) < 0.1 + 0.05 * (frame["action"] == "a")) * 1
    frame = frame.assign(propensity=1 / 3, spend=rng.gamma(2, 5, n), user=rng.integers(n // 3, size=n))
    frame["drawn"] = (chances.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    frame = frame.assign(p_0=chances[:, 0], p_1=chances[:, 1], p_2=chances[:, 2], listed=list(chances))
    frame["named"] = [dict(zip("012", row, strict=True)) for row in chances]
    frame["offered"] = [[0, 1, 2]] * n
    frame.to_parquet(path := tmp_path_factory.mktemp("log") / "arms.parquet")
    return frame, path


ENDS = ["value", "low", "high", "lift_low", "lift_high", "approximate_lift_low", "approximate_lift_high"]


@pytest.mark.parametrize("groups", [None, "user"])
@pytest.mark.slow(but_every=7)
def test_all_candidates_and_outcomes_share_three_passes(engine, arms, groups, monkeypatch):
    frame, path = arms
    log, queries, collect = scan_log(engine(path)), [], nw.LazyFrame.collect
    monkeypatch.setattr(nw.LazyFrame, "collect", lambda lazy: queries.append(1) or collect(lazy))
    candidates = {name: ConstantPolicy(name) for name in "abc"} | {
        "pick": DeterministicPolicy("pick"),
        "even": "uniform",
    }
    options = {"baseline": "c", "outcomes": ["reward", "spend"], "groups": groups}
    lazy, eager = (compare(candidates, each, **options) for each in (log, frame))
    assert len(queries) == 1 + 3  # The first fetches the rows for the checks.
    assert lazy[ENDS].to_numpy() == pytest.approx(eager[ENDS].to_numpy(), rel=1e-3, abs=1e-5)
    assert lazy["grade"].equals(eager["grade"]) and lazy.loc[("a", "reward"), "grade"].endswith("better")


@pytest.mark.parametrize("propensity", ["p_{action}", "listed", "named"])
def test_every_actions_probability_on_an_engine(engine, arms, propensity):
    frame, path = arms
    if (native := engine(path)).__module__.startswith("dask") and propensity != "p_{action}":
        pytest.skip("Dask reads lists and structs as objects")
    options = {"action": "drawn", "propensity": propensity, "eligible": "offered" if propensity == "named" else None}
    lazy = compare([ConstantPolicy(2)], scan_log(native, **options))
    eager = compare([ConstantPolicy(2)], read_log(frame, action="drawn", propensity="listed"))
    assert lazy[ENDS].to_numpy() == pytest.approx(eager[ENDS].to_numpy(), abs=1e-4)


def test_names_may_hold_dots(engine, table, tmp_path):
    table.rename(columns={"reward": "out.click", "good": "p.v1.5"}).to_parquet(path := tmp_path / "log.parquet")
    lazy = compare(["p.v1.5"], scan_log(engine(path), reward="out.click"))
    assert lazy["value"].tolist() == pytest.approx(compare(["good"], table)["value"].tolist())


@pytest.fixture
def largest_result(monkeypatch):
    """The most rows that any query has brought back."""
    sizes, collect = [0], nw.LazyFrame.collect
    monkeypatch.setattr(nw.LazyFrame, "collect", lambda lazy: sizes.append(len(found := collect(lazy))) or found)
    monkeypatch.setattr(runs, "SAMPLED_ROWS", 1000)
    return lambda: max(sizes)


def test_what_starts_late_in_a_long_log_is_seen(engine, monkeypatch, rng, tmp_path):
    monkeypatch.setattr(runs, "SAMPLED_ROWS", 8000)
    n = 32_000
    log = pd.DataFrame({"action": rng.integers(2, size=n), "reward": rng.binomial(1, 0.2, n), "propensity": 0.5})
    log = log.assign(user=np.arange(n), age=np.sort(rng.gamma(9, 5, n)))
    late = np.arange(n // 3, n)
    log.iloc[late, :4] = log.iloc[n // 3 + rng.integers(late.size // 8, size=late.size), :4]
    log.to_parquet(path := tmp_path / "log.parquet")
    lazy, eager = (evaluate([ConstantPolicy(1)], each, by="age", bins=2) for each in (scan_log(engine(path)), log))
    assert "groups='user'" in repr(lazy) and "groups='user'" in repr(eager)
    assert lazy.to_frame().index.tolist() == eager.to_frame().index.tolist()
    ends = ["approximate_lift_low", "approximate_lift_high"]
    assert lazy.to_frame()[ends].to_numpy() == pytest.approx(eager.to_frame()[ends].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("column", ["seconds", "stamp"])
def test_distinct_times_are_rounded_on_the_engine(column, engine, largest_result, monkeypatch, rng, tmp_path):
    monkeypatch.setattr(units, "MOST_TIMES", 500)
    seconds, action = rng.permutation(10**6)[:20_000], rng.integers(2, size=20_000)
    reward = rng.random(action.size) < 0.3 + np.where(seconds < 5e5, 0.1, -0.1) * action
    log = pd.DataFrame({"action": action, "reward": reward, "propensity": 0.5, "seconds": seconds})
    log["stamp"] = (pd.Timestamp("2026-01-01") + pd.to_timedelta(seconds, "s")).astype("datetime64[us]")
    log.to_parquet(path := tmp_path / "log.parquet")
    lazy, eager = (compare([ConstantPolicy(1)], each, time=column) for each in (scan_log(engine(path)), log))
    assert largest_result() <= 1001 and lazy["sign_changed"].all()
    assert lazy[ENDS].to_numpy() == pytest.approx(eager[ENDS].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("engine", ["dask", "spark"], indirect=True)
@pytest.mark.slow
def test_a_clusters_episodes_come_back_as_sums(engine, largest_result, monkeypatch, rng, tmp_path):
    monkeypatch.setattr(pivot, "FETCHED_ROWS", 0)
    sizes = rng.integers(1, 4, 10_000)
    episode, n = np.repeat(np.arange(sizes.size), sizes), sizes.sum()
    log = pd.DataFrame({"episode": episode, "step": np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)})
    log = log.assign(new=rng.choice([0, 0.5, 1], n), propensity=0.5, shop=episode % 50)
    log["reward"] = (rng.random(n) < 0.2 + 0.2 * log["new"]) * 1
    log.sample(frac=1, random_state=0).to_parquet(path := tmp_path / "log.parquet")
    estimator = AdaptiveEstimator(setting=Episodes(0.9, horizon=4))
    lazy, eager = (compare(["new"], each, estimator=estimator) for each in (scan_log(engine(path)), log))
    assert largest_result() <= 1001 and lazy["grade"].tolist() == ["proven better"]
    assert lazy[ENDS].to_numpy() == pytest.approx(eager[ENDS].to_numpy(), rel=2e-3)


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        (Episodes(0.8, ratios="trajectory", return_range=(0, 3)), {"groups": "shop"}),
        (Episodes(), {"time": "day", "model": Predictions("guess", "mean_guess")}),
        (Slates("position"), {"sample_weight": "kept", "model": Predictions("guess", "mean_guess")}),
        (Slates("pseudo-inverse"), {}),
    ],
)
def test_every_kind_of_sequence_is_the_same_as_one_row(setting, options, monkeypatch, rng):
    monkeypatch.setattr(pivot, "FETCHED_ROWS", 0)
    monkeypatch.setattr(Scan, "is_on_cluster", True)
    monkeypatch.setattr(on_table, "spilled", None)
    unit, place = np.divmod(np.flatnonzero(np.arange(6000) % 9 != 2), 3)
    log = pd.DataFrame({"episode": unit, "slate": unit, "step": place + 1, "position": place, "propensity": 0.5})
    log = log.assign(new=rng.uniform(0, 1, len(log)), reward=rng.integers(2, size=len(log)), guess=0.4, mean_guess=0.4)
    log = log.assign(shop=unit % 40, day=unit // 100 + place, kept=1 + unit % 3)
    options = dict(options)
    cls = LREstimator if setting.ratios == "pseudo-inverse" else AdaptiveEstimator
    estimator = cls(setting=setting, reward_model=options.pop("model", None))
    weights = {"sample_weight": options.pop("sample_weight", None)}
    lazy, eager = scan_log(pl.from_pandas(log).lazy(), **weights), read_log(log, **weights)
    fits = [clone(estimator).set_params(target="new").fit(each) for each in (lazy, eager)]
    assert fits[0].estimate() == pytest.approx(fits[1].estimate())
    if setting.ratios != "pseudo-inverse":
        assert fits[0].interval(**options) == pytest.approx(fits[1].interval(**options), rel=0.01)
