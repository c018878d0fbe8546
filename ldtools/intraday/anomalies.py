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


def atypical_days(prices: xr.DataArray, *, false_alarm: float = 0.05) -> xr.Dataset:
    """Days ranked by `score`, the largest in size of four signed deviates; `reason` names it.

    `move` is the index's change over the day, and `swing` its rise and fall within the day.
    `volatility` is the size of the stocks' returns, and `dispersion` the spread of their relative
    prices. `flagged` marks scores that a Gaussian market with no atypical day reaches, on any
    day, with probability `false_alarm`. `samples` counts the day's returns.
    """
    dispersion = cross_section(relative_prices(prices))["volatility"].values
    x = returns(prices)
    r = x.values
    with _gaps_expected():
        index = np.array([mean_of(r[:, day], axis=0) for day in range(r.shape[1])])
        move, swing = _move_and_swing(index, _usual_size(index) ** 2)
        size = np.array([mean_of(np.abs(stock), axis=(0, 1)) for stock in r])[:, None]
        sizes = np.array([mean_of(np.abs(r[:, day]) / size, axis=0) for day in range(r.shape[1])])
        features = {
            "move": move,
            "swing": swing,
            "volatility": _log(mean_of(sizes / _usual_size(sizes), axis=1)),
            "dispersion": mean_of(_log(dispersion / np.nanmedian(dispersion, axis=0)), axis=1),
        }
    return _ranked(x, "day", features, false_alarm)


def anomalous_stocks(prices: xr.DataArray, *, false_alarm: float = 0.05) -> xr.Dataset:
    """Stocks ranked by `score`, the largest in size of four signed deviates; `reason` names it.

    `move` and `swing` are as in `atypical_days`, for the stock's average day beyond what the index
    explains, in units of its own noise. `volatility` is the size of its returns, and `shape` how
    much of that falls in the middle third of the day. `flagged` and `samples` are as for days.
    """
    x = returns(prices)
    r = x.values
    with _gaps_expected():
        index = np.array([np.nanmedian(r[:, day], axis=0) for day in range(r.shape[1])])
        usual = np.array([mean_of(np.abs(r[:, day]), axis=0) for day in range(r.shape[1])])
        variance = _usual_size(usual) ** 2
        rows = [_stock_features(stock, index, usual, variance) for stock in r]
    features = dict(zip(("move", "swing", "volatility", "shape"), np.array(rows).T, strict=True))
    return _ranked(x, "stock", features, false_alarm)


def _stock_features(
    r: np.ndarray, index: np.ndarray, usual: np.ndarray, variance: np.ndarray
) -> tuple[float, ...]:
    known = ~np.isnan(r)
    beta = np.sum(r * index, where=known) / np.sum(index**2, where=known)
    own = r - np.nan_to_num(beta) * index
    noise = np.sqrt(mean_of(own**2 / variance, axis=(0, 1)))
    days = known.sum(axis=0)
    total = np.where(days > 0, np.sum(own, axis=0, where=known), np.nan)
    move, swing = _move_and_swing(total[None], variance * days)
    size = np.abs(r) / np.where(usual > 0, usual, np.nan)
    third = r.shape[1] // 3
    middle = np.zeros(r.shape[1], bool)
    middle[third : r.shape[1] - third] = True
    inner, outer, whole = (mean_of(s, (0, 1)) for s in (size[:, middle], size[:, ~middle], size))
    # A price that never moves is as anomalous as can be, not unknown.
    return move[0] / noise, swing[0] / noise, np.log(whole), np.log(inner / outer)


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
    """From values over (day, bin), the typical size in each bin."""
    size = mean_of(np.abs(values), axis=0)
    return np.where(size > 0, size, np.nan)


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
    x: xr.DataArray, dim: str, features: dict[str, np.ndarray], false_alarm: float
) -> xr.Dataset:
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm!r}")
    samples = x.count([other for other in x.dims if other != dim]).values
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
