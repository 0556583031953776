"""Weights rounded to whole shares."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed.controllers.shares import apportion


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=30), st.sampled_from([10, 100]))
def test_shares_sum_to_the_whole_and_stay_within_one_of_exact(weights, total):
    shares = apportion(weights, total)
    assert sum(shares) == total
    assert shares == pytest.approx([total * weight / sum(weights) for weight in weights], abs=1)
