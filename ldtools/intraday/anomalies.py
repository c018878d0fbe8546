"""Days and stocks that break the pattern, ranked by a robust score.

Each is described by a few features that are close to Gaussian in an ordinary market. A feature is
compared with its median and robust spread among the others, and turned into the Gaussian deviate
that is as unlikely, allowing for how few there are to compare with.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr
from scipy import special

from ldtools.errors import InputError
from ldtools.intraday.moments import cross_section, mean_of
from ldtools.intraday.variables import provenance, relative_prices, returns

FEWEST = 5
_RARELY = 0.05


def atypical_days(prices: xr.DataArray, *, false_alarm: float = _RARELY) -> xr.Dataset:
    """Days ranked by `score`, the largest in size of four signed deviates; `reason` names it.

    `move` is the index's change over the day, and `swing` its rise and fall within the day.
    `volatility` is the size of the stocks' returns, and `dispersion` the spread of their relative
    prices. `flagged` marks scores that a Gaussian market with no atypical day reaches, on any
    day, with probability `false_alarm`. `samples` counts the day's returns.
    """
    dispersion = cross_section(relative_prices(prices))["volatility"].values
    return rank_days(returns(prices), dispersion, false_alarm)


def anomalous_stocks(prices: xr.DataArray, *, false_alarm: float = _RARELY) -> xr.Dataset:
    """Stocks ranked by `score`, the largest in size of four signed deviates; `reason` names it.

    `move` and `swing` are as in `atypical_days`, for the stock's average day beyond what the index
    explains, in units of its own noise. `volatility` is the size of its returns, and `shape` how
    much of that falls in the middle third of the day. `flagged` and `samples` are as for days.
    """
    return rank_stocks(returns(prices), false_alarm)


def rank_days(x: xr.DataArray, dispersion: np.ndarray, false_alarm: float = _RARELY) -> xr.Dataset:
    """From returns, and the cross-sectional volatility of relative prices."""
    index, sizes, count = np.zeros((3, *x.shape[1:]))
    with _gaps_expected():
        for r, known in _filled(x):
            index += r
            count += known
            # In units of the stock's own size, so that it matters little which are absent.
            if total := (size := np.abs(r)).sum():
                sizes += size * (np.count_nonzero(known) / total)
        index, sizes = index / count, sizes / count
        move, swing = _move_and_swing(index, _usual_size(index) ** 2)
        features = {
            "move": move,
            "swing": swing,
            "volatility": np.log(mean_of(sizes / _usual_size(sizes), axis=1)),
            "dispersion": mean_of(_log(dispersion / np.nanmedian(dispersion, axis=0)), axis=1),
        }
    return _ranked(x, "day", features, count.sum(axis=1).astype(int), false_alarm)


def rank_stocks(x: xr.DataArray, false_alarm: float = _RARELY) -> xr.Dataset:
    """From returns."""
    stocks, _, bins = x.shape
    index, usual, count = np.zeros((3, *x.shape[1:]))
    totals, squares, sizes, days = np.empty((4, stocks, bins))
    with _gaps_expected():
        for r, known in _filled(x):
            index += r
            usual += np.abs(r)
            count += known
        index, usual = np.nan_to_num(index / count), usual / count
        by_bin = _usual_size(usual)
        weight = np.nan_to_num(1 / np.outer(_usual_size((usual / by_bin).T), by_bin))
        for stock, (r, known) in enumerate(_filled(x)):
            market = index * known
            own = r - market * (np.vdot(r, market) / (np.vdot(market, market) or 1))
            totals[stock], squares[stock] = own.sum(axis=0), np.einsum("dk,dk->k", own, own)
            sizes[stock], days[stock] = np.einsum("dk,dk->k", np.abs(r), weight), known.sum(axis=0)
        variance, samples = by_bin**2, days.sum(axis=1)
        noise = np.sqrt(np.nansum(squares / variance, axis=1) / samples)
        move, swing = _move_and_swing(totals, variance * days)
        middle = (np.arange(bins) >= bins // 3) & (np.arange(bins) < bins - bins // 3)
        inner, outer = (sizes @ which / (days @ which) for which in (middle, ~middle))
        features = {
            "move": move / noise,
            "swing": swing / noise,
            "volatility": np.log(sizes.sum(axis=1) / samples),  # −∞ for a price that never moves
            "shape": np.log(inner / outer),
        }
    return _ranked(x, "stock", features, samples.astype(int), false_alarm)


def _filled(x: xr.DataArray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each stock's returns with zeros in the gaps, and where they are known."""
    for r in x.values:
        known = r == r
        yield r if known.all() else np.where(known, r, 0), known


def _move_and_swing(steps: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of steps, its path's end and the area between the path and its chord.

    For a random walk whose steps have this variance, they are independent and standard.
    """
    variance = np.where(np.isnan(steps), 0, np.nan_to_num(variance))
    steps, total = np.nan_to_num(steps), variance.sum(axis=1)
    lever = 0.5 - (variance.cumsum(axis=1) - variance / 2) / total[:, None]
    swing = (steps * lever).sum(axis=1) / np.sqrt((variance * lever**2).sum(axis=1))
    return steps.sum(axis=1) / np.sqrt(total), swing


def _usual_size(values: np.ndarray) -> np.ndarray:
    """From values over (day, bin), the median size in each bin of those that are not zero."""
    return np.nanmedian(np.where(values == 0, np.nan, np.abs(values)), axis=0)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


@contextmanager
def _gaps_expected() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _deviates(feature: np.ndarray, samples: np.ndarray) -> np.ndarray:
    finite = np.isfinite(feature)
    if (n := finite.sum()) < FEWEST:
        return np.full(len(feature), np.nan)
    offsets = feature - np.median(feature[finite])
    if (mad := np.median(np.abs(offsets[finite]))) < 1e-9:
        return np.full(len(feature), np.nan)
    # Tukey's biweight: nearly as precise as the standard deviation, and blind to outliers.
    d = offsets[finite & (np.abs(offsets) < 9 * mad)]
    u = (d / (9 * mad)) ** 2
    scale = np.sqrt(n * np.sum(d**2 * (1 - u) ** 4)) / np.sum((1 - u) * (1 - 5 * u))
    # Half a day, or a stock seldom seen, is noisier without being stranger.
    t = offsets / scale * np.sqrt(np.minimum(samples / np.median(samples[finite]), 1))
    tail = special.stdtr(0.7 * (n - 1), -np.abs(t))
    return -np.sign(t) * special.ndtri(np.maximum(tail, np.finfo(float).tiny))


def _ranked(
    x: xr.DataArray,
    dim: str,
    features: dict[str, np.ndarray],
    samples: np.ndarray,
    false_alarm: float,
) -> xr.Dataset:
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm!r}")
    if (present := np.count_nonzero(samples)) < FEWEST:
        raise InputError(f"telling the odd one out takes at least {FEWEST} {dim}s, not {present}")
    # Moves and swings are already in units of their own noise.
    deviates = {
        name: _deviates(values, np.ones(len(values)) if name in ("move", "swing") else samples)
        for name, values in features.items()
    }
    sizes = np.abs(list(deviates.values()))
    score = np.fmax.reduce(sizes)
    reason = np.where(np.isnan(score), "", np.array(list(deviates))[np.nan_to_num(sizes).argmax(0)])
    threshold = float(-special.ndtri(false_alarm / 2 / max(np.isfinite(sizes).sum(), 1)))
    data = {"score": score, "flagged": score > threshold, "reason": reason.astype(object)}
    data |= deviates | {"samples": samples}
    result = xr.Dataset(
        {name: (dim, values) for name, values in data.items()}, {dim: x[dim].values}
    )
    result.attrs = provenance(x) | {"threshold": threshold, "false_alarm": false_alarm}
    return result.isel({dim: np.argsort(-score, kind="stable")})
