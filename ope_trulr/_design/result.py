"""What `design_logger` returns."""

from __future__ import annotations

import html

import pandas as pd

from .._ratios.policy import HoldsPolicy
from .._text import plain
from .policies import DesignedPolicy
from .power import Planning
from .standing import Standing
from .ways import ARMS, DESIGN


class LoggerDesign(HoldsPolicy):
    """What `design_logger` returns.

    Attributes
    ----------
    policy : policy
        The logger. Draw its actions with `sample`, in any contexts.
    comparison : data frame
        A row for the design, an even mixture of the candidates, an A/B/n test and epsilon-greedy, at the same budget.
        `rows` is how many each needs for one of the design's, `changed` is its share of changed decisions, and
        `reward_given_up` is what it loses against the baseline over those rows. With no log, a changed decision is
        taken to lose a reward of 1. The table is empty once no candidate is left.
    max_ratio : float
        No likelihood ratio of the baseline, or of a candidate that is left, can exceed this in any context.
    verdict : str
        What to do next, in words.
    stop : bool
        Whether the log so far has a winner, or has ruled out every candidate.
    winner : a candidate's name, or None
    ruled_out : list of candidates' names

    See Also
    --------
    design_logger : Makes one.
    """

    def __init__(
        self, policy: DesignedPolicy, comparison: pd.DataFrame, standing: Standing, planning: Planning | None
    ) -> None:
        self.policy, self.comparison, self._planning = policy, comparison, planning
        self.stop, self.winner, self.ruled_out = standing.stop, standing.winner, standing.ruled_out
        self.max_ratio, sentences = _largest_ratio(policy), list(standing.sentences)
        if not self.stop:
            changed, times = comparison.loc[DESIGN, "changed"], comparison.loc[ARMS, "rows"]
            sentences.append(
                f"The design changes {100 * changed:.3g}% of the baseline's decisions. An A/B/n test with the same "
                f"budget needs {times:,.1f} times as many rows."
            )
        self.verdict = " ".join(sentences)

    def _held_policy(self) -> DesignedPolicy:
        return self.policy

    def rows_needed(
        self,
        relative_lift: float,
        mean_reward: float | None = None,
        *,
        power: float = 0.8,
        reward_std: float | None = None,
    ) -> int:
        """The rows after which one look with `compare` finds such a lift, for the candidate that is hardest to tell.

        Parameters
        ----------
        relative_lift : float
            Such as 0.05 for 5% of the mean reward.
        mean_reward : float, optional
            The baseline's. By default, the log's.
        power : float, default 0.8
            The chance that the candidate is graded likely or proven, with the correction for all the candidates.
        reward_std : float, optional
            The rewards' standard deviation. By default it comes from the log; with none, rewards are taken to be 0/1.
        """
        if self._planning is None:
            raise ValueError("Every candidate is ruled out, so no more rows are needed.")
        return self._planning.rows_needed(relative_lift, mean_reward, power, reward_std)

    def __repr__(self) -> str:
        table = "" if self.stop else f"\n\n{self.comparison.to_string(float_format=plain)}"
        return self.verdict + table

    def _repr_html_(self) -> str:
        table = "" if self.stop else self.comparison.to_html(border=0, float_format=plain)
        return f"<p>{html.escape(self.verdict)}</p>{table}"


def _largest_ratio(policy: DesignedPolicy) -> float:
    members, solution = policy.members, policy.solution
    least = 1 - members.floor * len(members.actions)
    if solution is not None:
        least *= solution.cover * min(solution.share / len(members.candidates), 1 - solution.share)
    return 1.002 / max(least, members.floor)
