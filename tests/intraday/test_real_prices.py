"""Vendors' files, which cannot be distributed with the project."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldtools import intraday

MARKET = Path(__file__).parents[3] / "shared" / "market"
pytestmark = pytest.mark.skipif(not MARKET.is_dir(), reason="no real prices at ../shared/market")


@pytest.mark.parametrize(
    ("vendor", "row", "time", "symbol", "price", "rows"),
    [
        ("yfinance", 0, "2025-05-06 13:40Z", "AAPL", 199.149994, 624),
        ("alphavantage", -1, "2021-01-08 19:59", "MSFT", 219.63, 3533),
        ("finam", 0, "2016-10-27 09:59:43", "SBER", 150.57, 4534),
        ("ninjatrader", 0, "2011-03-01 09:01", "SPY", 133.98, 3827),
        ("dukascopy", 0, "2017-02-01 14:30", "AAPL", 127.28, 3561),
    ],
)
def test_layouts_need_no_options(vendor, row, time, symbol, price, rows):
    ticks = intraday.read(MARKET / "layouts" / vendor)
    assert list(ticks.iloc[row]) == [pd.Timestamp(time), symbol, pytest.approx(price)]
    assert (len(ticks), ticks.attrs["dropped"]) == (rows, {})


def test_bars_in_gmt_fill_the_same_hours_across_a_clock_change():
    ticks = intraday.read(MARKET / "layouts" / "dukascopy", tz="UTC")
    prices = intraday.bin_prices(
        ticks, "15min", ("09:45", "16:00"), tz="America/New_York", stamped="start"
    )
    assert prices[0, 0, 0] == 127.28
    assert prices.sel(day=["2017-03-10", "2017-03-13"]).notnull().all()


def test_us_volatilities_and_half_days():
    prices = intraday.bin_prices(
        intraday.read(MARKET / "us_1min.csv.gz"), "5min", ("09:30", "16:00")
    )
    x = intraday.returns(prices)
    moments = intraday.single_stock(x).sel(bin=["09:40:00", "12:35:00", "14:35:00", "15:55:00"])
    # The data's own notes divide by n − 1, and the thesis by n.
    unbiased = moments["volatility"] * np.sqrt(moments["samples"] / (moments["samples"] - 1))
    assert list(np.round(1e4 * unbiased.mean("stock").values)) == [64, 21, 19, 27]
    half_days = x.sel(day=["2020-11-27", "2020-12-24"])
    assert half_days.sel(bin=slice("13:05:00", None)).isnull().all()
    assert (half_days.sel(bin="13:00:00").count("stock") >= 26).all()
    assert x.sel(stock="AAPL", bin=slice("09:40:00", None)).isnull().sum() == 2 * 36
