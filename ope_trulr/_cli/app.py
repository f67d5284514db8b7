"""The commands and their options."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from .._notes import spelt_by
from .._text import printable
from .help import OVERRIDDEN, Section, Sectioned
from .options import LearnOptions, Options, Pair
from .spelling import at_the_shell
from .startup import collector_paused

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


@contextlib.contextmanager
def _one_message() -> Iterator[None]:
    """Bad input ends with status 2 and one line, whose remedies are flags; Ctrl-C with status 130."""
    try:
        with spelt_by(at_the_shell):
            yield
    except BrokenPipeError:
        raise
    except (KeyboardInterrupt, Exception) as error:
        # DuckDB turns Ctrl-C into an error of its own.
        if isinstance(error, KeyboardInterrupt) or str(error).lower().endswith(("query interrupted", "interrupted!")):
            print("Interrupted.", file=sys.stderr)
            raise typer.Exit(130) from None
        if not isinstance(error, ValueError | OSError) and "duckdb" not in type(error).__module__:
            raise
        print(f"Error: {printable(' '.join(str(error).splitlines()))}", file=sys.stderr)
        raise typer.Exit(2) from None


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """From a command's arguments."""
    return {name: value for name, value in given.items() if name != "call"} | {
        "overridden": given["call"].meta[OVERRIDDEN]
    }


def _version(asked: bool) -> None:
    if asked:
        print(f"ope-trulr {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Off-policy evaluation: what would another policy have earned on this log?"""


Name = str | None
Names = list[str] | None
Number = float | None

CANDIDATES = Section("Candidates (each of these may be repeated)")
COLUMNS = Section("The log's columns (usual names are found unasked)")
QUESTION = Section("The question")
ROWS = Section("How rows relate")
LIMITS = Section("What you know beforehand, for a guarantee or a narrower one")
OUTPUT = Section("Output")
FILES = Section("Files that leave a doubt")
METHODS = Section("Methods and models")
SETTINGS = Section("Episodes, slates, and continuous or very many actions")
RANKINGS = Section("Rankers, on a log with a row for each item on offer in a --slate")
REPLAY = Section("Bandits that learn, over their first --horizon decisions")
LEARNING = Section("Learning")

Propensity = Annotated[
    Name, COLUMNS("COL|P|uniform", "The logged action's probability; or all, as in p_{action} or A=4,B=1.")
]
Action = Annotated[Name, COLUMNS.column("The logged action.")]
PropensityOf = Annotated[
    Name, COLUMNS("ACTION", "Of two actions: the propensity is this one's probability, whichever was taken.")
]
Logarithms = Annotated[bool, COLUMNS.flag("--log-probabilities", "Propensities and targets are natural logarithms.")]
EstimatePropensity = Annotated[bool, COLUMNS.flag("--estimate-propensity", "None is logged: learn it from --context.")]
LowerIsBetter = Annotated[bool, QUESTION.flag("--lower-is-better", "Every --reward is a cost.")]
Level = Annotated[float, QUESTION("LEVEL", "Of every interval. By default, 0.95.")]
Group = Annotated[Names, ROWS.column("Rows that share it, as a user's do, are dependent. Repeat to cross.")]
Time = Annotated[Name, ROWS.column("Numbers or dates. Rewards may drift, and the logger may learn.")]
Before = Annotated[Name, ROWS("TIME", "Leave out the rows from this --time on, if rewards come late.")]
Count = Annotated[Name, ROWS.column("Each row sums up this many like events.")]
Sd = Annotated[Name, ROWS.column("The reward is their mean, and this is their standard deviation.")]
SampleWeight = Annotated[Name, ROWS.column("Where rows were sampled: 1 over each one's chance of being kept.")]
RewardRange = Annotated[Pair, LIMITS("LOW HIGH", "Limits on rewards that are not all 0 or 1.")]
MaxRatio = Annotated[Number, LIMITS("RATIO", "No likelihood ratio can exceed this.")]
MaxMeanReward = Annotated[Number, LIMITS("MEAN", "No action earns more on average, in any context.")]
MaxGroupSize = Annotated[int | None, LIMITS("N", "No --group can have more rows.")]
Json = Annotated[bool, OUTPUT.flag("--json", "Print JSON in place of text.")]
Report = Annotated[Path | None, OUTPUT("FILE.html", "Also write a page for whoever decides.")]
DropInvalid = Annotated[bool, FILES.flag("--drop-invalid", "Drop and count bad rows.")]
Decimal = Annotated[Name, FILES("MARK", "The decimal mark: a point or a comma.")]
Encoding = Annotated[Name, FILES("NAME", "The text encoding, such as cp1252.")]
Eligible = Annotated[Name, COLUMNS.column("The actions on offer: lists, or 0/1 columns as in has_{action}.")]
Join = Annotated[Name, COLUMNS("FILE", "Take further columns from this file.")]
RewardEvents = Annotated[Name, COLUMNS("FILE", "Sum the reward from these events, such as orders; 0 for none.")]
On = Annotated[Names, COLUMNS.column("The id that matches rows to that file's. Repeat it for several.")]
MissingReward = Annotated[Number, COLUMNS("VALUE", "What an empty reward means, such as 0.")]
Totals = Annotated[bool, ROWS.flag("--totals", "The reward is the successes among --count, or with --sd a sum.")]
Table = Annotated[Name, FILES("NAME", "The table of an SQLite or DuckDB file.")]
Query = Annotated[Name, FILES("SQL", "What to select from such a file.")]
Sheet = Annotated[Name, FILES("NAME", "The workbook's sheet.")]

_EVALUATE = """\
ope-trulr evaluate log.csv --target new_prob
ope-trulr evaluate ab.csv --propensity uniform --baseline A
ope-trulr evaluate log.csv --target-action choice --by country
ope-trulr evaluate log.csv --target a --baseline b --cost refunds
ope-trulr evaluate log.csv --target a --cost 'p95(ms)' --margin 'p95(ms)=2%'
ope-trulr evaluate 'logs/*.parquet' --target uniform --report report.html
ope-trulr evaluate log.csv --target new_prob --time day --method anytime"""
_LEARN = """\
ope-trulr learn log.csv --context age --context city
ope-trulr learn log.csv --context age --model tree --depth 2
ope-trulr learn log.csv --context age --apply next.csv --out choices.csv
ope-trulr learn log.csv --context age --action-cost call=4 --budget 1"""
_DESIGN = """\
ope-trulr design next.csv --target-action new --baseline old --budget 5%
ope-trulr design next.csv --target 'a_{action}' --baseline 'b_{action}' \\
    --budget 5% --log so_far.csv --out draws.csv"""


@app.command(cls=Sectioned, epilog=_EVALUATE, short_help="Tell whether a candidate is better than the logger.")
def evaluate(
    call: typer.Context,
    logs: Annotated[Names, typer.Argument(metavar="LOG")] = None,
    target: Annotated[
        Names, CANDIDATES("COL|uniform", "Its probability of the logged action; or an even choice of actions.")
    ] = None,
    target_action: Annotated[Names, CANDIDATES.column("The action that it would choose.")] = None,
    target_always: Annotated[Names, CANDIDATES("ACTION", "This action in every row, as in an arm of a trial.")] = None,
    target_table: Annotated[Names, CANDIDATES("FILE", "Columns action, probability and maybe position.")] = None,
    vw_predictions: Annotated[Names, CANDIDATES("FILE", "The output of vw -p on this log.")] = None,
    reward: Annotated[
        Names, COLUMNS.column("The goal; repeat it to add guardrails. Or p95(COL), cvar95(COL), COL/COL.")
    ] = None,
    propensity: Propensity = None,
    action: Action = None,
    propensity_of: PropensityOf = None,
    log_probabilities: Logarithms = False,
    estimate_propensity: EstimatePropensity = False,
    eligible: Eligible = None,
    missing_reward: MissingReward = None,
    reward_events: RewardEvents = None,
    join: Join = None,
    on: On = None,
    baseline: Annotated[Name, QUESTION("NAME", "Compare with this candidate or action. Alone, with every arm.")] = None,
    cost: Annotated[Names, QUESTION.column("A further outcome, of which less is better.")] = None,
    margin: Annotated[Names, QUESTION("COL=SHARE", "The harm that a guardrail may take, as in latency=2%.")] = None,
    lower_is_better: LowerIsBetter = False,
    by: Annotated[Names, QUESTION.column("Answer for each value, such as each country. Repeat it to cross.")] = None,
    bins: Annotated[int | None, QUESTION("N", "Cut a numeric --by into so many bins; 0 for none.", least=0)] = None,
    confidence_level: Level = 0.95,
    group: Group = None,
    time: Time = None,
    before: Before = None,
    count: Count = None,
    sd: Sd = None,
    totals: Totals = False,
    sample_weight: SampleWeight = None,
    reward_range: RewardRange = None,
    max_ratio: MaxRatio = None,
    max_mean_reward: MaxMeanReward = None,
    max_group_size: MaxGroupSize = None,
    unseen_reward: Annotated[Number, LIMITS("VALUE", "What a candidate earns where the log shows nothing.")] = None,
    report: Annotated[Path | None, OUTPUT("FILE", "Also write a page for whoever decides: .html, or .md.")] = None,
    require: Annotated[
        Name, OUTPUT("proven|likely", "Exit with 1 unless the advice is to ship, at this grade.")
    ] = None,
    verbose: Annotated[bool, OUTPUT.flag("--verbose", "Also show every interval, estimator and assumption.")] = False,
    json: Json = False,
    progress: Annotated[bool, OUTPUT.flag("--progress", "Show progress even off a terminal.")] = False,
    drop_invalid: DropInvalid = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    table: Table = None,
    query: Query = None,
    estimator: Annotated[Names, METHODS("NAME", "adaptive, lr (or ips), snips or trulr. By default, all.")] = None,
    method: Annotated[
        str,
        METHODS("NAME", "Of the interval: auto, betting, approximate, normal, bootstrap, or anytime for daily looks."),
    ] = "auto",
    reward_model: Annotated[Name, METHODS("NAME", "linear, forest or boosting, on --context.")] = None,
    context: Annotated[Names, METHODS.column("Known before the action. Repeat it for each.")] = None,
    predicted: Annotated[Name, METHODS.column("Your own model's reward for the logged action.")] = None,
    expected: Annotated[Names, METHODS.column("Its mean under a candidate; one each, in order.")] = None,
    episode: Annotated[Name, SETTINGS.column("Rows are steps of these episodes.")] = None,
    step: Annotated[str, SETTINGS.column("The step within an episode, or its time. By default, step.")] = "step",
    discount: Annotated[Number, SETTINGS("GAMMA", "Per step of an episode. By default, 1.")] = None,
    return_range: Annotated[Pair, SETTINGS("LOW HIGH", "Limits on an episode's discounted return.")] = None,
    slate: Annotated[Name, SETTINGS.column("Rows are positions of these slates.")] = None,
    position: Annotated[str, SETTINGS.column("For slates and --target-table. By default, position.")] = "position",
    horizon: Annotated[
        int | None, SETTINGS("N", "The most rows in an episode or slate; or decisions to --replay.")
    ] = None,
    ratios: Annotated[
        Name,
        SETTINGS("KIND", "Episodes: per-decision or trajectory. Slates: whole, cascade, position or pseudo-inverse."),
    ] = None,
    continuous: Annotated[bool, SETTINGS.flag("--continuous", "Propensities are densities.")] = False,
    action_range: Annotated[Pair, SETTINGS("LOW HIGH", "The range of continuous actions.")] = None,
    bandwidth: Annotated[Number, SETTINGS("WIDTH", "Of the kernel around --target-action.")] = None,
    category: Annotated[Name, SETTINGS.column("Actions matter only through this category.")] = None,
    action_features: Annotated[Name, SETTINGS("FILE", "A row of features for each action, for --reward-model.")] = None,
    target_score: Annotated[Names, RANKINGS.column("A candidate that sorts the items by this. Repeat it.")] = None,
    target_temperature: Annotated[Number, RANKINGS("T", "Candidates draw Plackett-Luce lists. By default, 0.")] = None,
    logger_score: Annotated[
        Names, RANKINGS.column("The logger's. With several, the column source says which ran.")
    ] = None,
    temperature: Annotated[Number, RANKINGS("T", "The logger drew Plackett-Luce lists. By default, 0.")] = None,
    examination: Annotated[Name, RANKINGS("1,0.5,...|estimate", "How often each position is seen.")] = None,
    clicks: Annotated[Name, RANKINGS("MODEL", "position-based; or, assuming less, position, cascade or whole.")] = None,
    same_query: Annotated[Name, RANKINGS.column("Estimate the examination from repeats of this query.")] = None,
    replay: Annotated[
        Names, REPLAY("NAME", "linucb, thompson, beta-thompson or epsilon-greedy; or linucb:alpha=0.5.")
    ] = None,
    batch_size: Annotated[int | None, REPLAY("N", "Decisions between updates. By default, 1.", least=1)] = None,
    ratio_cap: Annotated[Number, REPLAY("RATIO", "Reach a longer horizon, with a bias.")] = None,
    shuffles: Annotated[int | None, REPLAY("N", "Of the log. By default, enough for 32 runs.", least=1)] = None,
    n_jobs: Annotated[int | None, REPLAY("N", "Processes for the runs; -1 for all cores.", least=-1)] = None,
) -> None:
    """Tell whether each candidate is better than the policy that made the log.

    A LOG is a file, a glob, a folder, or - for standard input. With none, run a demonstration with a known answer.
    """
    given = _options(locals())
    with _one_message():
        with collector_paused():
            from .evaluate import run_evaluate

        passed = run_evaluate(Options(**given))
    if not passed:
        raise typer.Exit(1)


@app.command(cls=Sectioned, epilog=_LEARN, short_help="Learn a better policy from a log, and certify it.")
def learn(
    call: typer.Context,
    logs: Annotated[list[str], typer.Argument(metavar="LOG")],
    context: Annotated[Names, LEARNING.column("What the policy may look at. Repeat it for each.")] = None,
    model: Annotated[str, LEARNING("NAME", "auto, linear, forest, boosting, or tree for rules in words.")] = "auto",
    depth: Annotated[int, LEARNING("N", "Of the tree. By default, 3.", least=1)] = 3,
    action_cost: Annotated[Names, LEARNING("ACTION=X", "What an action costs; by default 0. Repeat it.")] = None,
    budget: Annotated[Number, LEARNING("COST", "The mean cost per row that the policy may spend.")] = None,
    test_size: Annotated[float, LEARNING("SHARE", "Of rows held out. By default, 0.25.")] = 0.25,
    seed: Annotated[int, LEARNING("N", "By default, 0. Trying several voids the certificate.", least=0)] = 0,
    out: Annotated[
        Path | None, OUTPUT("FILE", "Write the rows with the chosen actions: csv, tsv, jsonl, parquet or xlsx.")
    ] = None,
    apply: Annotated[Name, OUTPUT("FILE", "Choose for this file's rows, not the log's.")] = None,
    report: Report = None,
    json: Json = False,
    baseline: Annotated[Name, QUESTION("NAME", "Compare with this action, or column of probabilities.")] = None,
    baseline_action: Annotated[Name, QUESTION.column("Compare with the policy that chooses these actions.")] = None,
    reward: Annotated[Name, COLUMNS.column("The goal.")] = None,
    propensity: Propensity = None,
    action: Action = None,
    propensity_of: PropensityOf = None,
    log_probabilities: Logarithms = False,
    estimate_propensity: EstimatePropensity = False,
    eligible: Eligible = None,
    missing_reward: MissingReward = None,
    reward_events: RewardEvents = None,
    join: Join = None,
    on: On = None,
    lower_is_better: LowerIsBetter = False,
    confidence_level: Level = 0.95,
    group: Group = None,
    time: Time = None,
    before: Before = None,
    count: Count = None,
    sd: Sd = None,
    totals: Totals = False,
    sample_weight: SampleWeight = None,
    reward_range: RewardRange = None,
    max_ratio: MaxRatio = None,
    max_mean_reward: MaxMeanReward = None,
    max_group_size: MaxGroupSize = None,
    drop_invalid: DropInvalid = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    table: Table = None,
    query: Query = None,
) -> None:
    """Learn a policy from a log, and compare it with the logger on rows that it never saw."""
    given = _options(locals())
    with _one_message():
        with collector_paused():
            from .learn import run_learn

        run_learn(LearnOptions(**given))


DESIGN = Section("The design")
PLANNING = Section("The rows needed")
SO_FAR = Section("The log so far, to drop candidates and to tell when to stop")


@app.command(cls=Sectioned, epilog=_DESIGN, short_help="Design the log that tells candidates apart soonest.")
def design(
    call: typer.Context,
    rows: Annotated[list[str], typer.Argument(metavar="ROWS")],
    target: Annotated[
        Names, CANDIDATES("COL|uniform", "Every action's probability: lists, dicts, or a pattern as in p_{action}.")
    ] = None,
    target_action: Annotated[Names, CANDIDATES.column("The action that it would choose.")] = None,
    target_always: Annotated[Names, CANDIDATES("ACTION", "This action in every row.")] = None,
    baseline: Annotated[Name, DESIGN("NAME", "The policy in use: a candidate, a column or an action.")] = None,
    budget: Annotated[Name, DESIGN("SHARE", "Of decisions that may differ from the baseline's, as in 5%.")] = None,
    floor: Annotated[str, DESIGN("SHARE", "The least probability of every action. By default, 0.")] = "0",
    eligible: Annotated[Name, DESIGN.column("The actions on offer: lists, or 0/1 columns as in has_{action}.")] = None,
    lift: Annotated[str, PLANNING("SHARE", "The relative lift to find. By default, 5%.")] = "5%",
    mean_reward: Annotated[Number, PLANNING("MEAN", "The baseline's. By default, the log's.")] = None,
    reward_std: Annotated[Number, PLANNING("SD", "For rewards that are not 0 or 1, with no log.")] = None,
    power: Annotated[str, PLANNING("SHARE", "The chance of finding that lift. By default, 80%.")] = "80%",
    confidence_level: Annotated[float, PLANNING("LEVEL", "By default, 0.95.")] = 0.95,
    log: Annotated[Names, SO_FAR("FILE", "Rows that --out wrote, with rewards. Repeat it, oldest first.")] = None,
    reward: Annotated[Name, SO_FAR.column("The goal.")] = None,
    propensity: Annotated[Name, SO_FAR("COL|P|uniform", "As for evaluate.")] = None,
    action: Annotated[Name, SO_FAR.column("The logged action.")] = None,
    context: Annotated[Names, SO_FAR.column("What the reward's variance may depend on. Repeat it.")] = None,
    time: Annotated[Name, SO_FAR.column("Puts its rows in order.")] = None,
    reward_range: Annotated[Pair, SO_FAR("LOW HIGH", "Limits on rewards that are not all 0 or 1.")] = None,
    lower_is_better: Annotated[bool, SO_FAR.flag("--lower-is-better", "The reward is a cost.")] = False,
    min_lift: Annotated[float, SO_FAR("REWARD", "Drop a candidate that gains less. By default, 0.")] = 0.0,
    out: Annotated[Path | None, OUTPUT("FILE", "Write the rows with their probabilities and a drawn action.")] = None,
    seed: Annotated[int | None, OUTPUT("N", "Of the draws. Use another for each batch.", least=0)] = None,
    json: Json = False,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Design the logging policy that tells the candidates from the baseline soonest.

    ROWS is a file with a row for each decision to come, and with columns for the candidates and the baseline.
    """
    given = _options(locals())
    with _one_message():
        with collector_paused():
            from .design import DesignOptions, run_design

        run_design(DesignOptions(**given))


STUDY = Section("Options")


@app.command(
    cls=Sectioned, epilog="ope-trulr reproduce normal --out results", short_help="Run one of the paper's studies."
)
def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY")],
    out: Annotated[Path, STUDY("FOLDER", "Where the CSV and the figures go.")] = Path(),
    seed: Annotated[int, STUDY("N", "The same seed gives the same numbers.", least=0)] = 0,
    full: Annotated[bool, STUDY.flag("--full", "Use the paper's sizes, where feasible.")] = False,
    replications: Annotated[int | None, STUDY("N", "In place of the study's own number.", least=2)] = None,
) -> None:
    """Run one of the paper's studies, and print our numbers beside its own.

    A STUDY is beta, normal, chi2, quantiles, tightness, letter or portfolio.
    """
    with _one_message():
        from .reproduce import run_reproduce

        run_reproduce(study, out, seed, full, replications)
