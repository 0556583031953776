"""Rounding of weights to whole shares, and which of the shares each choice gets."""

from collections.abc import Hashable, Sequence

SHARES = 100
"""The whole shares among which an entry divides its packets."""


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


def reassign(before: Sequence[Hashable], keys: Sequence[Hashable], shares: Sequence[int]) -> tuple[int, ...]:
    """For each slot, the index of the key that owns it. Key i gets `shares[i]` slots.

    `before` has each slot's key so far. A slot stays with that key for as long as the key's share allows.
    """
    left = list(shares)
    indexes: dict[Hashable, list[int]] = {}
    for index, key in enumerate(keys):
        indexes.setdefault(key, []).append(index)
    kept: list[int | None] = []
    for key in before:
        kept.append(heir := next((index for index in indexes.get(key, ()) if left[index]), None))
        if heir is not None:
            left[heir] -= 1
    gainers = (index for index, count in enumerate(left) for _ in range(count))
    return tuple(next(gainers) if heir is None else heir for heir in kept)
