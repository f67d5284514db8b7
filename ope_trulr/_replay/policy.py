"""The candidate that learns. Stored pickles name this module."""

from __future__ import annotations

from typing import NoReturn

from .._checks import check_count, check_number
from .._logs.contexts import Contexts
from .._notes import Option
from .._ratios.policy import Policy
from .._ratios.replaying import Experience, Replayed
from .._types import RandomState
from .replay import Order, replay


class ReplayPolicy(Policy):
    """A candidate that learns as it goes. Its value is its mean reward over its first `horizon` decisions.

    Copies of the learner start from the state in which it is passed, and learn from the logged rows by rejection
    sampling (Li and others, arXiv 1003.5956). Each state is scored on rows that it has not learnt from, rejected ones
    included (Dudík and others, arXiv 1210.4862). The grade is at most "likely".

    Parameters
    ----------
    learner : bandit learner
        `LinUCB`, `LinearThompson`, `BetaThompson` or `EpsilonGreedy`; one from river, coba, mabwiser or
        contextualbandits; or your own. Yours needs `partial_fit(X, actions, rewards)`, and either `predict_proba(X)`
        with `classes_`, or `predict(X)`. It is never changed.
    horizon : int
        A decision takes about 1 / (the least propensity) rows. A horizon that the log cannot reach is refused.
    batch_size : int, default 1
        The learner is updated after so many decisions, as by a daily retraining.
    random_state : int or Generator, optional
        For the shuffles. By default they are the same on every call, and for every learner.
    ratio_cap : float, optional
        Take a decision from about so many rows. The learner then misses some of those whose propensity is below
        1 / `ratio_cap`, which is biased. By default the cap costs 1% of the decisions, or 5% if the horizon needs that.
    shuffles : int, optional
        How often the log is dealt out to runs. By default, enough for 32 runs, and at most 12 times.
    n_jobs : int, optional
        Processes for the runs, as in joblib. The answer is the same for any number.

    See Also
    --------
    plots.plot_learning_curve : The mean reward by decision.
    PolicyLearner : Learns one fixed policy from the whole log.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from ope_trulr import BetaThompson, evaluate
    >>> rng = np.random.default_rng(0)
    >>> arm = rng.integers(2, size=2000)
    >>> log = pd.DataFrame({"action": arm, "reward": rng.binomial(1, 0.2 + 0.4 * arm), "propensity": 0.5})
    >>> evaluate({"bandit": ReplayPolicy(BetaThompson(), horizon=100)}, log).recommendation.grade
    'likely'
    """

    def __init__(
        self,
        learner: object,
        *,
        horizon: int,
        batch_size: int = 1,
        random_state: RandomState = None,
        ratio_cap: float | None = None,
        shuffles: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.learner, self.horizon, self.batch_size, self.random_state = learner, horizon, batch_size, random_state
        self.ratio_cap, self.shuffles, self.n_jobs = ratio_cap, shuffles, n_jobs

    def _named_columns(self) -> tuple[str, ...]:
        """The learner is shown the contexts alone, and never the log."""
        return ()

    def _all_actions(self, contexts: Contexts, purpose: str = "This") -> NoReturn:
        raise ValueError(
            "A ReplayPolicy changes as it learns, so it has no probabilities of its own. Pass it as a candidate to "
            "evaluate. To act, use the learner itself."
        )

    def replayed(self, experience: Experience) -> Replayed:
        cap, shuffles = self.ratio_cap, self.shuffles
        order = Order(
            learner=self.learner,
            horizon=check_count(self.horizon, str(Option("horizon"))),
            batch_size=check_count(self.batch_size, str(Option("batch_size"))),
            ratio_cap=None if cap is None else check_number(cap, str(Option("ratio_cap")), 1, closed="[]"),
            shuffles=None if shuffles is None else check_count(shuffles, str(Option("shuffles"))),
            n_jobs=self.n_jobs,
            random_state=self.random_state,
        )
        return replay(order, experience)
