"""A column on an engine, with the arithmetic of an array."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import narwhals as nw

from .._columns.engines import Wanted
from .._samples.assumptions import Finding


@dataclass(frozen=True, eq=False)
class Formula:
    """A number for each row. It meets the `Column` protocol, so that formulas over rows are written once."""

    key: Hashable
    """Equal for two that are worked out alike, whose sums are then taken once."""
    needs: Wanted
    expression: nw.Expr
    findings: tuple[Finding, ...] = ()

    def _joined(self, join: Callable[[nw.Expr, nw.Expr | float], nw.Expr], other: Formula | float) -> Formula:
        if isinstance(other, Formula):
            return combined((join, self.key, other.key), [self, other], join(self.expression, other.expression))
        return Formula((join, self.key, other), self.needs, join(self.expression, float(other)))

    def __add__(self, other: Formula | float) -> Formula:
        return self._joined(operator.add, other)

    def __radd__(self, other: float) -> Formula:
        return self + other

    def __sub__(self, other: Formula | float) -> Formula:
        return self._joined(operator.sub, other)

    def __rsub__(self, other: float) -> Formula:
        return self * -1.0 + other

    def __mul__(self, other: Formula | float) -> Formula:
        return self._joined(operator.mul, other)

    def __truediv__(self, other: Formula | float) -> Formula:
        return self._joined(operator.truediv, other)

    def __le__(self, other: float) -> Formula:
        """As 1 or 0."""
        return Formula(("at most", self.key, other), self.needs, (self.expression <= float(other)).cast(nw.Float64))

    def clip(self, low: float | None, high: float | None) -> Formula:
        return Formula(("clip", self.key, low, high), self.needs, self.expression.clip(low, high))


def needs_of(formulas: Iterable[Formula]) -> dict[str, tuple[str, str]]:
    return {alias: column for formula in formulas for alias, column in formula.needs.items()}


def combined(key: Hashable, formulas: Iterable[Formula], expression: nw.Expr) -> Formula:
    return Formula(key, needs_of(formulas), expression)


ONE = Formula("one", {}, nw.lit(1.0, nw.Float64))
ZERO = Formula("zero", {}, nw.lit(0.0, nw.Float64))
PROPENSITY = Formula("propensity", {}, nw.col("propensity"))
