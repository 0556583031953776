"""Weights rounded to whole shares."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed.controllers.shares import apportion, reassign


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=30), st.sampled_from([10, 100]))
def test_shares_sum_to_the_whole_and_stay_within_one_of_exact(weights, total):
    shares = apportion(weights, total)
    assert sum(shares) == total
    assert shares == pytest.approx([total * weight / sum(weights) for weight in weights], abs=1)


@given(*[st.lists(st.floats(0.01, 9), min_size=1, max_size=6)] * 2)
def test_new_shares_move_only_the_slots_that_must_move(first, second):
    old, new = apportion(first, 100), apportion(second, 100)
    before = [key for key, share in enumerate(old) for _ in range(share)]
    after = reassign(before, range(len(new)), new)
    assert [after.count(key) for key in range(len(new))] == new
    assert sum(a == b for a, b in zip(before, after, strict=True)) == sum(map(min, old, new))
