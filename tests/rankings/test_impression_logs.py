"""One log of impressions in each of its layouts and by each route, and what is refused."""

import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

from ope_trulr import AdaptiveEstimator, ConstantPolicy, RankingPolicy, Rankings, Slates, compare, evaluate, read_log
from ope_trulr.datasets import make_ranking_log

pytestmark = pytest.mark.filterwarnings("ignore::ope_trulr.EvaluationWarning")
NEW, OLD = {"new": RankingPolicy("new")}, RankingPolicy("old", temperature=1)
STATED, FIGURES = Rankings([1, 0.5, 0.33, 0.25, 0.2]), ["value", "lift", "lift_low", "lift_high"]


def figures(answer):
    rows = answer if isinstance(answer, dict) else answer.to_dict()
    return [row[name] for row in rows["results"] for name in FIGURES]


@pytest.fixture(scope="module")
def log():
    rows = make_ranking_log(600, random_state=0).log
    return rows.assign(
        user=rows["slate"] // 3, country=np.where(rows["slate"] % 2, "fr", "de"), day=rows["slate"] // 60
    )


@pytest.fixture(scope="module")
def shown(log):
    return log.dropna().sort_values(["slate", "position"]).assign(action=lambda rows: "p" + rows["action"].astype(str))


@pytest.fixture(scope="module")
def of_shown(shown):
    return pytest.approx(figures(evaluate(NEW, shown, setting=STATED)))


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({}, []),
        ({"by": "country", "groups": "user"}, ["--by", "country", "--group", "user"]),
        ({"time": "day", "before": 8, "baseline": "old"}, ["--time", "day", "--before", 8, "--baseline", "old"]),
        ({"setting": Rankings(clicks="position")}, ["--clicks", "position"]),
        ({"reward_model": "linear", "contexts": ["day"]}, ["--reward-model", "linear", "--context", "day"]),
    ],
)
@pytest.mark.slow
def test_every_route_gives_one_answer(log, cli, tmp_path, monkeypatch, keywords, flags):
    table = log.sample(frac=1, random_state=0).rename(columns={"slate": "search", "action": "sku", "position": "rank"})
    roles, candidates = {"slate": "search", "action": "sku", "position": "rank"}, NEW | {"old": RankingPolicy("old")}
    expected = pytest.approx(figures(evaluate(candidates, log, behavior=OLD, **keywords)), rel=1e-5)
    table.to_csv(path := tmp_path / "log.csv", index=False)
    monkeypatch.setattr("ope_trulr._lazy.spill.CHUNK_ROWS", 2500)
    for each in (table, path, pl.from_pandas(table).lazy(), duckdb.from_df(table)):
        assert figures(evaluate(candidates, each, behavior=OLD, **roles, **keywords)) == expected
    flags = [*flags, *(word for role, name in roles.items() for word in (f"--{role}", name)), "--estimator", "adaptive"]
    scores = ["--target-score", "new", "--target-score", "old", "--logger-score", "old", "--temperature", 1]
    assert figures(cli.json(path, *scores, *flags)) == expected


def test_the_estimator_agrees_on_the_whole_table(log):
    row = evaluate(NEW, log, behavior=OLD).to_frame().iloc[0]
    for each in (log, read_log(log, impressions=True), log.assign(position=log["position"] - 1)):
        estimator = AdaptiveEstimator(target=NEW["new"], behavior=OLD).fit(each)
        assert (estimator.estimate(), *estimator.interval()) == pytest.approx(tuple(row[["value", "low", "high"]]))
    compared = compare(NEW, log.assign(new=log["new"] * 1e200), estimator=AdaptiveEstimator(behavior=OLD))
    assert compared["value"].item() == pytest.approx(row["value"])
    by_row = evaluate(NEW, log, behavior=OLD, groups=log["user"].to_numpy())
    assert figures(by_row) == pytest.approx(figures(evaluate(NEW, log, behavior=OLD, groups="user")))


def test_short_and_empty_lists_count_as_queries():
    log = pd.DataFrame(
        {"slate": [0, 0, 1, 2], "action": list("abaa"), "position": [1, 2, 1, None], "new": [0, 1, 0, 0]}
    )
    found = evaluate(NEW, log.assign(reward=[0, 1, 1, None]), setting=Rankings([1, 0.5]), estimator="lr").to_dict()
    assert (found["n"], found["results"][0]["value"], found["results"][0]["logging_value"]) == pytest.approx(
        (3, 1, 2 / 3)
    )


def test_a_guardrail_and_the_report(log, cli, tmp_path):
    log.assign(revenue=log["reward"] * (1 + log["action"])).to_parquet(path := tmp_path / "log.parquet")
    arguments = [path, "--target-score", "new", "--logger-score", "old", "--temperature", 1, "--by", "country"]
    found = cli.json(*arguments, "--reward", "reward", "--reward", "revenue", "--report", tmp_path / "page.html")
    assert {row["outcome"] for row in found["results"]} == {"reward", "revenue"}
    assert found["results"][0]["unshown_exposure"] == 0 and len(found["results"][0]["examination"]) == 5
    assert "How much does the position matter?" in (tmp_path / "page.html").read_text()
    assert "--examination 1,0.5,0.33" in cli.error(path, "--target-score", "new")


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet"])
def test_a_row_for_each_ranking(shown, of_shown, tmp_path, kind):
    lists = shown.groupby("slate").agg(items=("action", list), new=("new", list), reward=("reward", list)).reset_index()
    clicked = shown[shown["reward"] == 1].groupby("slate")["action"].agg(list)
    by_id = lists.assign(reward=[clicked.get(slate, []) for slate in lists["slate"]])
    for table in (lists, by_id, lists.drop(columns="slate")):
        if kind != "frame":
            getattr(table, f"to_{kind}")(path := tmp_path / f"log.{kind}", index=False)
        assert figures(evaluate(NEW, table if kind == "frame" else path, setting=STATED)) == of_shown


def test_clicks_in_a_table_of_events(shown, of_shown):
    events = shown.loc[shown["reward"] == 1, ["slate", "action"]].rename(columns={"action": "item"})
    lists = shown.groupby("slate").agg(items=("action", list), new=("new", list)).reset_index()
    for table, on in ((shown.drop(columns="reward"), None), (lists, ["slate", "item"]), (lists, "slate")):
        assert figures(evaluate(NEW, table, reward_events=events, on=on, setting=STATED)) == of_shown


@pytest.mark.parametrize("as_field", [False, True])
@pytest.mark.slow
def test_metaranks_events(shown, of_shown, tmp_path, as_field):
    records = [
        {"event": "item", "id": "e", "timestamp": "1", "item": "p1", "fields": [{"name": "title", "value": "A"}]}
    ]
    for slate, rows in shown.groupby("slate"):
        scores = [{"fields": [{"name": "new", "value": x}]} if as_field else {"new": x} for x in rows["new"]]
        items = [{"id": item, **score} for item, score in zip(rows["action"], scores, strict=True)]
        fields = [{"name": "country", "value": rows["country"].iloc[0]}]
        records.append({"event": "ranking", "id": slate, "timestamp": "1000", "items": items, "fields": fields})
        for item in rows["action"][rows["reward"] == 1]:
            event = {"event": "interaction", "id": "i", "timestamp": "1001", "item": item}
            records += [event | {"ranking": slate, "type": kind} for kind in ("click", "purchase")]
    path = write_lines(tmp_path / "events.jsonl", [*records, event | {"type": "click"}])
    found = evaluate(NEW, path, setting=STATED)
    assert figures(found) == of_shown and found.to_dict()["skipped"] == {"events outside any ranking left out": 1}
    assert figures(evaluate(NEW, path, setting=STATED, reward="purchase", by="country").overall) == of_shown
    with pytest.raises(ValueError, match=r"no event whose 'type' is 'cart'; it has .*purchase"):
        evaluate(NEW, path, setting=STATED, reward="cart")


def test_opensearchs_queries_and_events(shown, of_shown, cli, tmp_path):
    queries = [
        {"query_id": slate, "user_query": "tea", "query_response_hit_ids": list(rows["action"]), "timestamp": 5}
        for slate, rows in shown.groupby("slate")
    ]
    events = [{"action_name": "page_exit", "query_id": 0, "timestamp": 9}]
    for row in shown[shown["reward"] == 1].itertuples():
        about = {"object": {"object_id": row.action}, "position": {"ordinal": row.position}}
        events.append({"action_name": "click", "query_id": row.slate, "event_attributes": about, "timestamp": 6})
    shown[["slate", "action", "new"]].set_axis(["query_id", "item", "new"], axis=1).to_csv(
        tmp_path / "s.csv", index=False
    )
    files = [write_lines(tmp_path / "q.jsonl", queries), "--reward-events", write_lines(tmp_path / "e.jsonl", events)]
    options = ["--target-score", "new", "--examination", "1,0.5,0.33,0.25,0.2", "--estimator", "adaptive"]
    assert figures(cli.json(*files, "--join", tmp_path / "s.csv", *options)) == of_shown


def test_scores_by_item_come_from_the_actions_features(log):
    popularity = pd.DataFrame({"action": range(20), "popular": np.arange(20.0) % 7})
    by_item = evaluate(RankingPolicy("popular"), log, behavior=OLD, action_features=popularity)
    joined = evaluate(RankingPolicy("popular"), log.merge(popularity), behavior=OLD)
    assert figures(by_item) == pytest.approx(figures(joined))


def changed(log, column, value, is_shown=True):
    rows = log.index[(log["slate"] == 7) & ((log["position"] == 2) if is_shown else log["position"].isna())]
    return log.assign(**{column: log[column].astype(object).mask(log.index == rows[0], value)})


@pytest.mark.parametrize(
    ("column", "value", "is_shown", "message"),
    [
        ("position", 1, True, "Slate 7 has two items at position 1"),
        ("position", 9, True, "Slate 7 has position 3, where 2 was due"),
        ("action", 19, False, "item 19 of slate 7 twice"),
        ("reward", 1, False, "of slate 7 is 1, but it has no position"),
        ("reward", np.nan, True, "missing_reward"),
        ("reward", -1, True, "rewards of at least 0"),
        ("new", "high", True, "new is 'high' for item .* of slate 7"),
        ("new", np.nan, True, "no score in 'new' for item .* of slate 7"),
        ("new", np.nan, False, "scores of unshown items are needed, as the candidate"),
        ("old", np.nan, False, "scores of unshown items are needed, as a shown item's chance"),
    ],
)
def test_a_bad_cell_is_named(log, column, value, is_shown, message):
    with pytest.raises(ValueError, match=message):
        evaluate(NEW, changed(log, column, value, is_shown), behavior=OLD)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"setting": Rankings([1, 0.5])}, "has 2 positions, but the log shows up to 5"),
        ({"setting": Rankings([1, 0, 0, 0, 0])}, "a positive number for each position"),
        ({"setting": Rankings(clicks="cascad")}, "Did you mean 'cascade'"),
        ({"setting": Rankings(clicks="pseudo-inverse")}, "shows no item twice"),
        ({"baseline": ConstantPolicy(1)}, "must be a RankingPolicy"),
        ({"baseline": RankingPolicy("nwe")}, "no column 'nwe'. Did you mean 'new'"),
        ({"baseline": "old"}, "must be a RankingPolicy"),
        ({"setting": Slates()}, "needs setting=Rankings"),
        ({"by": "action"}, "logged action"),
        ({"by": "new"}, "cut one slate in two"),
    ],
)
def test_a_bad_question_is_refused(log, keywords, message):
    with pytest.raises(ValueError, match=message):
        evaluate(NEW, log, behavior=OLD, **keywords)
