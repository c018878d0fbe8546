"""Ticks cut into days, in the exchange's zone, and how closely they follow each other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ldtools.errors import InputError
from ldtools.intraday import clock

_SAMPLED_TICKS = 1_000_000


@dataclass
class Session:
    """One day's ticks, by stock and then by time. Times are nanoseconds since `origin`."""

    origin: int
    stock: np.ndarray
    time: np.ndarray
    price: np.ndarray


class Sessions:
    def __init__(self, ticks: pd.DataFrame, tz: str | None) -> None:
        _validate(ticks)
        times = pd.DatetimeIndex(ticks["time"])
        times = times if times.unit == "ns" else times.as_unit("ns")
        zone = clock.zone(tz) if tz is not None else times.tz
        self.zone = None if times.tz is None else zone
        symbols = pd.Categorical(ticks["symbol"])
        self._time, self._price = times.asi8, ticks["price"].to_numpy(float, na_value=np.nan)
        self._stock = symbols.codes
        if not np.all((self._price > 0) & (self._price < np.inf)):
            raise InputError("some prices are missing or not positive: pass the table through read")
        if (self._time[1:] < self._time[:-1]).any():
            order = np.argsort(self._time, kind="stable")
            self._time, self._price = self._time[order], self._price[order]
            self._stock = self._stock[order]
        used = np.zeros(len(symbols.categories), bool)
        used[self._stock] = True
        self.symbols = np.array([str(name) for name in symbols.categories[used]], dtype=object)
        self._renumber = np.cumsum(used) - 1
        self.days, self._rows = self._split()

    def _split(self) -> tuple[np.ndarray, list[slice]]:
        days, rows, start = [], [], 0
        while start < len(self._time):
            day = self.wall(self._time[start : start + 1])[0] // clock.DAY * clock.DAY
            midnight = pd.Timestamp(day + clock.DAY).tz_localize(self.zone, True, "shift_forward")
            end = max(int(np.searchsorted(self._time, midnight.value)), start + 1)
            days.append(day)
            rows.append(slice(start, end))
            start = end
        return np.array(days), rows

    def __iter__(self) -> Iterator[Session]:
        return map(self._session, self._rows)

    def _session(self, rows: slice) -> Session:
        order = np.argsort(self._stock[rows], kind="stable")
        origin = int(self._time[rows.start])
        stock = self._renumber[self._stock[rows][order]]
        return Session(origin, stock, self._time[rows][order] - origin, self._price[rows][order])

    def wall(self, instants: np.ndarray) -> np.ndarray:
        """What the exchange's clock shows at these instants."""
        times = pd.DatetimeIndex(instants.view("M8[ns]"), tz="UTC")
        return times.tz_convert(self.zone or "UTC").tz_localize(None).asi8

    def instants(self, since_midnight: np.ndarray) -> np.ma.MaskedArray:
        """Over (day, time of day), masked where a clock change skips or repeats that time."""
        wall = pd.DatetimeIndex((self.days[:, None] + since_midnight).ravel().view("M8[ns]"))
        exact = wall.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        near = wall.tz_localize(self.zone, np.ones(len(wall), bool), "shift_forward")
        return np.ma.masked_array(near.asi8, exact.isna()).reshape(len(self.days), -1)

    def usual_span(self) -> tuple[int, int]:
        """The times of the first and the last tick of an ordinary day."""
        ends = np.array([self._time[[rows.start, rows.stop - 1]] for rows in self._rows])
        first, last = (self.wall(column.copy()) - self.days for column in ends.T)
        return int(np.quantile(first, 0.5, method="lower")), int(
            np.quantile(last, 0.5, method="higher")
        )

    def gaps(self) -> pd.Series:
        """Times between a stock's successive stamps, indexed by stock, on a sample of days."""
        samples = []
        for session in map(self._session, self._rows[:: 1 + len(self._time) // _SAMPLED_TICKS]):
            gaps = np.diff(session.time)
            real = (np.diff(session.stock) == 0) & (gaps > 0)
            samples.append(pd.Series(gaps[real], session.stock[1:][real]))
        return pd.concat(samples)


def _validate(ticks: pd.DataFrame) -> None:
    if not isinstance(ticks, pd.DataFrame):
        raise TypeError(f"bin_prices takes the DataFrame from read, not {type(ticks).__name__}")
    if not {"time", "symbol", "price"} <= set(ticks.columns) or ticks["time"].dtype.kind != "M":
        raise InputError(
            "ticks need the columns time (of datetimes), symbol and price: "
            "pass the table through read"
        )
    if ticks.empty:
        raise InputError("there are no ticks")
    if ticks["time"].hasnans or ticks["symbol"].hasnans:
        raise InputError("some times or symbols are missing: pass the table through read")
