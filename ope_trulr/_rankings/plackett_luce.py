"""Where a Plackett-Luce ranker puts each item, by quadrature.

Such a ranker lists the items in the order in which they arrive, where item i arrives at an exponential time with the
rate exp(logit i). So, with z = rate times t,

    P(item i is at place j) = integral of z exp(-z) P(exactly j other items have arrived by t) d(log t).

The integrand is smooth and falls fast at both ends, so the trapezoid rule in log t converges geometrically.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainccinv, loggamma, logsumexp, softmax

from .._types import Array

_ERROR = 1e-6
"""What the step and the ends of the quadrature are each chosen for."""
_WIDEST_GAP = 30.0
"""Between neighbouring logits. A wider one reverses their order with a chance under 1e-13, and is taken to be this."""


def sorted_logits(descending: Array, temperature: float, length: int) -> Array:
    """From each list's sorted scores, which end in NaN. The logit at the last shown place is 0."""
    gaps = np.minimum(-np.diff(descending, axis=1), _WIDEST_GAP * temperature) / temperature
    logits = -np.cumsum(np.column_stack([np.zeros(len(gaps)), gaps]), axis=1)
    return np.where(np.isnan(logits), -np.inf, logits - logits[:, [length - 1]])


@functools.cache
def _step(length: int) -> float:
    """The narrowest integrand is the density of a Gamma(length) time. The rule errs by its Fourier transform."""

    def log_error(frequency: float) -> float:
        return float(loggamma(length + 1j * frequency).real - loggamma(length)) - math.log(_ERROR)

    return 2 * math.pi / brentq(log_error, 1, 1e4)


def _log_times(logits: Array, length: int) -> tuple[Array, Array]:
    """The nodes, as lists by times, and each list's step. The first place has a closed form, and needs none."""
    first = math.log(_ERROR) / 2 - logsumexp(logits, axis=1)
    last = math.log(gammainccinv(length, _ERROR / 100)) - np.log(np.exp(logits[:, length - 1 :]).sum(axis=1))
    count = math.ceil(float(np.max(last - first)) / _step(length))
    return np.linspace(first, last, count + 1, axis=1), (last - first) / count


def _arrivals_of_the_rest(z: Array, length: int) -> Array:
    """The chances of 0, 1, ... arrivals: elementary symmetric polynomials of the odds, times the chance of none."""
    polynomials = np.zeros((length, *z.shape[1:]))
    polynomials[0] = 1
    for odds in np.expm1(z):
        polynomials[1:] += odds * polynomials[:-1]
    return polynomials * np.exp(-z.sum(axis=0))


def _with_each(arrivals: Array, z: Array) -> Array:
    """The chances of 0, 1, ... arrivals at first, and as each of these items is added."""
    each = np.empty((len(z) + 1, *arrivals.shape))
    each[0] = arrivals
    for i, (waiting, arrived) in enumerate(zip(np.exp(-z), -np.expm1(-z), strict=True)):
        np.multiply(each[i], waiting, out=each[i + 1])
        each[i + 1, 1:] += each[i, :-1] * arrived
    return each


def _of_leaders(before: Array, z: Array) -> Array:
    """As lists by items by places. The other arrivals are those among the items before, plus those after."""
    length = len(z)
    none_yet = np.zeros(before.shape[1:])
    none_yet[0] = 1
    after = _with_each(none_yet, z[:0:-1])[::-1]
    weighted = before * (z * np.exp(-z))[:, None]
    pairs = weighted.transpose(2, 0, 1, 3) @ after.transpose(2, 0, 3, 1)
    marginals = np.zeros(pairs.shape[:3])
    for count in range(length):
        marginals[..., count:] += pairs[..., count, : length - count]
    return marginals


def _of_the_rest(arrivals: Array, lists: Array, z: Array) -> Array:
    """As items by places. Each is divided out of all the arrivals, which is stable as the leaders have higher odds."""
    odds, without = np.expm1(z), np.zeros(z.shape)
    marginals = np.empty((len(z), len(arrivals)))
    for place, with_all in enumerate(arrivals):
        without = with_all[lists] - odds * without  # That so many others have arrived, and this item has not.
        marginals[:, place] = np.einsum("it,it->i", z, without)
    return marginals


def marginals_of(logits: Array, length: int, wanted: Array) -> Array:
    """Each `wanted` item's chance of each place, from `sorted_logits`. Items come in the order of `np.nonzero`."""
    lists, ranks = np.nonzero(wanted)
    marginals = np.empty((lists.size, length))
    if length > 1:
        log_times, steps = _log_times(logits, length)
        z_of_leaders = np.exp(np.minimum(logits.T[:length, :, None] + log_times, 50))
        z_of_rest = np.exp(logits.T[length:, :, None]) * np.exp(log_times)
        arrivals = _with_each(_arrivals_of_the_rest(z_of_rest, length), z_of_leaders)

        leads = ranks < length
        marginals[leads] = _of_leaders(arrivals[:-1], z_of_leaders)[lists[leads], ranks[leads]]
        marginals[~leads] = _of_the_rest(arrivals[-1], lists[~leads], z_of_rest[ranks[~leads] - length, lists[~leads]])
        marginals *= steps[lists, None]
    marginals[:, 0] = softmax(logits, axis=1)[lists, ranks]
    return np.clip(marginals, 0, 1)


class Draws(NamedTuple):
    """Of each shown item, given those above it. As lists by places."""

    chance: Array
    score: Array
    """The derivative of its log chance in the log of 1 / temperature: its logit, less the mean logit of a draw."""
    information: Array
    """The variance of that score."""


def draws_of(logits: Array, length: int) -> Draws:
    """From logits in the logged order. The items that remain are summed from the last place up."""
    rest = np.maximum(np.column_stack([logits[:, length:], np.full(len(logits), -np.inf)]), -1e6)
    largest = rest.max(axis=1, keepdims=True)
    weights = np.exp(rest - largest)
    total = weights.sum(axis=1)
    log_total, mean = largest[:, 0] + np.log(total), np.sum(weights * rest, axis=1) / total
    variance = np.sum(weights * (rest - mean[:, None]) ** 2, axis=1) / total

    draws = Draws(*np.empty((3, len(logits), length)))
    for place in reversed(range(length)):
        logit = logits[:, place]
        with_this = np.logaddexp(log_total, logit)
        chance, otherwise = np.exp(logit - with_this), np.exp(log_total - with_this)
        variance = otherwise * (variance + chance * (logit - mean) ** 2)
        log_total, mean = with_this, chance * logit + otherwise * mean
        draws.chance[:, place], draws.score[:, place], draws.information[:, place] = chance, logit - mean, variance
    return draws
