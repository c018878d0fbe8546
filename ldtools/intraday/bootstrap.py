"""Statistics of resampled days.

Days are drawn whole, because stocks move together: drawing stocks would leave the market's own
noise out of the error. A resample is a column of weights, the times that each day was drawn.
"""

import numpy as np

from ldtools.intraday.moments import mean_of, shape_moments

_BLOCK = 1 << 15  # stocks × resamples handled at once: temporaries stay in the cache


def draw_days(days: int, resamples: int, seed: int | None) -> np.ndarray:
    """Weights over (day, resample)."""
    counts = np.random.default_rng(seed).multinomial(days, np.full(days, 1 / days), resamples)
    return np.ascontiguousarray(counts.T, np.min_scalar_type(days))


def day_averages(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From values over (day, bin), their averages over (bin, resample)."""
    known = ~np.isnan(values.T)
    with np.errstate(invalid="ignore"):
        return (np.where(known, values.T, 0) @ weights) / (known @ weights.astype(float))


def stock_averages(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From x over (stock, day, bin), the stock-averaged moments over (moment, bin, resample)."""
    stocks, _, bins = x.shape
    averages = np.empty((4, bins, weights.shape[1]))
    moments = np.empty((4, stocks, weights.shape[1]), np.float32)
    rows = max(1, _BLOCK // weights.shape[1])
    for k in range(bins):
        for start in range(0, stocks, rows):
            block = slice(start, start + rows)
            moments[:, block] = _weighted_moments(x[block, :, k], weights)
        averages[:, k] = plain = moments.mean(axis=1)
        if np.isnan(plain).any():
            averages[:, k] = mean_of(moments, axis=1)
    return averages


def spread(resampled: np.ndarray) -> np.ndarray:
    """The standard deviation along the last axis, where at least two resamples have a value."""
    n = np.count_nonzero(~np.isnan(resampled), axis=-1)
    squares = (resampled - mean_of(resampled, axis=-1)[..., None]) ** 2
    return np.sqrt(mean_of(squares, axis=-1) * n / np.where(n > 1, n - 1, np.nan))


def _weighted_moments(x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The moments of x (stock, day) in every resample, from one sort and in single precision."""
    stocks, days = x.shape
    order = np.argsort(x, axis=1)
    ordered = np.take_along_axis(x, order, axis=1)
    missing = np.isnan(ordered)
    centre = np.nan_to_num(ordered[np.arange(stocks), (days - 1 - missing.sum(axis=1)) // 2, None])
    ordered = np.where(missing, 0, ordered - centre).astype(np.float32)
    # Over (rank, stock, resample); a missing value gets a row of zero weights.
    drawn = np.vstack([weights, np.zeros_like(weights[:1])])[np.where(missing, days, order).T]
    n = drawn.sum(axis=0, dtype=drawn.dtype)
    count = np.where(n > 0, n, np.float32(np.nan))
    unordered = np.nan_to_num(x - centre).astype(np.float32)
    mean = unordered @ weights.astype(np.float32) / count
    square = unordered**2 @ weights.astype(np.float32) / count

    below, lower, upper = np.zeros((3, *n.shape), n.dtype)
    halves = (n - 1) // 2, n // 2
    deviation, term = np.zeros((2, *n.shape), np.float32)
    for rank in range(days):
        np.abs(np.subtract(ordered[:, rank, None], mean, out=term), out=term)
        deviation += np.multiply(term, drawn[rank], out=term)
        below += drawn[rank]
        lower += (below <= halves[0]).view(np.uint8)
        upper += (below <= halves[1]).view(np.uint8)
    starts = np.arange(stocks)[:, None] * days
    median = (
        ordered.take(starts + lower, mode="clip") + ordered.take(starts + upper, mode="clip")
    ) / 2

    variance = square - mean**2
    variance *= variance > 1e-6 * square  # what is left of equal values is rounding
    volatility = np.where(n > 1, np.sqrt(variance), np.float32(np.nan))
    shape = shape_moments(mean - median, deviation / count, volatility, single=True)
    return mean + centre.astype(np.float32), volatility, *shape
