"""Medians with distribution-free confidence intervals."""

from functools import cache

import numpy as np


@cache
def median_ranks(count: int) -> tuple[int, float]:
    """How many values to drop at each end for the median's narrowest 95% interval, and the
    interval's real coverage. Fewer than six values cannot reach 95%, and all are kept."""
    from scipy.stats import binom

    below = binom.cdf(np.arange(count), count, 0.5)
    dropped = max(int((below <= 0.025).sum()) - 1, 0)
    return dropped, float(1 - 2 * below[dropped])


def median_band(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median of each column, and the ends of its interval. One row has no interval, and a
    column with a NaN has no median."""
    count, unknown = len(values), np.full(values.shape[1], np.nan)
    if count < 2:
        return values[0] if count else unknown, unknown, unknown
    ranked, dropped = np.sort(values, axis=0), median_ranks(count)[0]
    ranked[:, np.isnan(ranked[-1])] = np.nan
    lower, upper = ranked[(count - 1) // 2], ranked[count // 2]
    return lower / 2 + upper / 2, ranked[dropped], ranked[-1 - dropped]


def median_columns(name: str, found: list[float | None]) -> dict[str, float | None]:
    """A table's entries for the median and its interval. All are None if any value is None."""
    values = [] if None in found else [float(value or 0) for value in found]
    median, low, high = (float(part[0]) for part in median_band(np.reshape(values, (-1, 1))))
    ends = (low, high) if len(values) > 1 else (None, None)
    return {name: median if values else None, f"{name}_low": ends[0], f"{name}_high": ends[1]}
