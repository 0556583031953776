"""Rounding of weights to whole shares."""

from collections.abc import Sequence


def apportion(weights: Sequence[float], total: int) -> list[int]:
    """Whole numbers in proportion to `weights` that sum to `total`, by largest remainder."""
    if len(weights) == 1:
        return [total]
    whole = sum(weights)
    exact = [weight / whole * total for weight in weights]
    shares = [int(value) for value in exact]
    by_remainder = sorted(range(len(exact)), key=lambda index: shares[index] - exact[index])
    for index in by_remainder[: total - sum(shares)]:
        shares[index] += 1
    return shares
