"""The statistics that queries can use. Each leaves out missing values, and is None where it is undefined."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence

Numbers = Sequence[float]


def stdev(xs: Numbers) -> float | None:
    if len(xs) < 2:
        return None
    mean = statistics.fmean(xs)
    return math.sqrt(math.fsum((x - mean) ** 2 for x in xs) / (len(xs) - 1))


def ci95(xs: Numbers) -> float | None:
    """Half the width of the mean's 95% confidence interval."""
    if (deviation := stdev(xs)) is None:
        return None
    from scipy.special import stdtrit

    return float(stdtrit(len(xs) - 1, 0.975)) * deviation / math.sqrt(len(xs))


def percentile(xs: Numbers, percents: Numbers) -> float:
    if not 0 <= percents[0] <= 100:
        raise ValueError("a percentile lies from 0 to 100")
    ordered = sorted(xs)
    position = (len(xs) - 1) * percents[0] / 100
    low, high = ordered[math.floor(position)], ordered[math.ceil(position)]
    return low + (high - low) * (position % 1)


def corr(xs: Numbers, ys: Numbers) -> float | None:
    try:
        return statistics.correlation(xs, ys)
    except statistics.StatisticsError:
        return None


def crossing(xs: Numbers, ys: Numbers, levels: Numbers) -> float | None:
    """The least x at which the line through the mean y of each x meets the level, from either side."""
    samples = defaultdict(list)
    for x, y in zip(xs, ys, strict=True):
        samples[x].append(y)
    before = None
    for x in sorted(samples):
        gap = statistics.fmean(samples[x]) - levels[0]
        if gap == 0:
            return x
        if before and (before[1] < 0) != (gap < 0):
            return before[0] + (x - before[0]) * before[1] / (before[1] - gap)
        before = x, gap
    return None


AGGREGATES: dict[str, tuple[int, Callable[..., float | None]]] = {
    "stdev": (1, stdev),
    "ci95": (1, ci95),
    "median": (1, statistics.median),
    "percentile": (2, percentile),
    "corr": (2, corr),
    "crossing": (3, crossing),
}
"""For each name, its number of arguments and a function of one column for each."""
