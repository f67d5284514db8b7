"""Where a ranker puts each item, against the enumeration of all orders."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from ope_trulr import RankingPolicy
from ope_trulr._logs.contexts import Contexts
from ope_trulr._rankings.impressions import Impressions, layout_of_impressions


def placed(lists, lengths, temperature):
    """Each list is logged in the order that it is given in."""
    rows = [
        (slate, item, item + 1 if item < length else None, score)
        for slate, (scores, length) in enumerate(zip(lists, lengths, strict=True))
        for item, score in enumerate(scores)
    ]
    contexts = Contexts(None, pd.DataFrame(rows, columns=["slate", "action", "position", "score"]), len(rows))
    policy = RankingPolicy("score", temperature=temperature)
    return policy.placement(Impressions(contexts, layout_of_impressions(contexts)))


def first_draw(scores, temperature):
    return softmax(scores / temperature) if temperature else (scores == scores.max()) / np.sum(scores == scores.max())


def enumerated(scores, length, temperature, longest):
    marginals = np.zeros((len(scores), longest))
    for order in itertools.permutations(range(len(scores)), length):
        left, chance = list(range(len(scores))), 1.0
        for item in order:
            chance *= first_draw(scores[left], temperature)[left.index(item)]
            left.remove(item)
        marginals[order, range(length)] += chance
    return marginals


SCORES = st.lists(st.sampled_from([-40, -3, 0, 0, 0.5, 1, 7]) | st.floats(-5, 5), min_size=1, max_size=6).map(np.array)


@given(st.lists(st.tuples(SCORES, st.integers(1, 4)), min_size=1, max_size=3), st.sampled_from([0, 0.02, 0.5, 1, 10]))
def test_marginals_and_draws_are_those_of_enumeration(drawn, temperature):
    lists, lengths = [scores for scores, _ in drawn], [min(length, len(scores)) for scores, length in drawn]
    found, pairs = placed(lists, lengths, temperature), list(zip(lists, lengths, strict=True))
    expected = np.vstack([enumerated(scores, length, temperature, max(lengths)) for scores, length in pairs])
    assert found.marginals.toarray() == pytest.approx(expected, abs=5e-6)
    draws = [first_draw(s[i:], temperature)[0] if i < length else 1 for s, length in pairs for i in range(len(s))]
    assert found.draws.chance == pytest.approx(draws, abs=1e-9)


def test_a_rare_items_chances_are_right_to_their_own_size():
    scores = np.array([3.0, 2, 0, -1, -9, -14])
    assert placed([scores], [3], 1).marginals.toarray() == pytest.approx(enumerated(scores, 3, 1, 3), rel=1e-4, abs=0)


@pytest.mark.parametrize(("size", "length", "spread"), [(300, 10, 0), (300, 10, 6), (120, 60, 2), (40, 40, 300)])
def test_long_lists_fill_each_position_once(rng, size, length, spread):
    marginals = placed([spread * rng.normal(size=size)], [length], 1).marginals.toarray()
    assert marginals.sum(axis=0) == pytest.approx(1, abs=1e-5) and marginals.sum(axis=1).max() < 1 + 1e-5
    if not spread:
        assert marginals == pytest.approx(1 / size, rel=1e-5)
