"""The two variables whose statistics are studied."""

import numpy as np
import xarray as xr

from ldtools.errors import InputError

DIMS = ("stock", "day", "bin")


def checked(x: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """`x` as floats over (stock, day, bin), with a coordinate for each."""
    if isinstance(x, xr.Dataset) and len(x) == 1:  # as `load` gives an array that was saved
        (x,) = x.values()
    if not isinstance(x, xr.DataArray):
        raise TypeError(f"expected a DataArray as from bin_prices, not {type(x).__name__}")
    if set(x.dims) != set(DIMS):
        raise InputError(f"expected the dimensions {DIMS}, not {x.dims}; select with lists")
    if not x.size:
        raise InputError(f"there are no values: the sizes are {dict(x.sizes)}")
    x = x.transpose(*DIMS) if x.dtype == float else x.transpose(*DIMS).astype(float)
    return x.assign_coords({dim: np.arange(x.sizes[dim]) for dim in DIMS if dim not in x.coords})


def _checked_prices(prices: xr.DataArray) -> xr.DataArray:
    prices = checked(prices)
    if np.fmin.reduce(prices.values, axis=None) <= 0:
        raise InputError("expected prices, as from bin_prices, but some values are not positive")
    if prices.sizes["bin"] < 2:
        raise InputError("prices at one limit do not change: at least two are needed")
    return prices


def returns(prices: xr.DataArray) -> xr.DataArray:
    """The relative change of price over each bin, labelled with the bin's later limit."""
    prices = _checked_prices(prices)
    change = np.diff(prices.values)
    change /= prices.values[..., :-1]
    return prices.isel(bin=slice(1, None)).copy(deep=False, data=change).rename("return")


def relative_prices(prices: xr.DataArray) -> xr.DataArray:
    """The relative change of price since the day's first limit.

    That is the first limit at which prices are usually known: bars stamped from 09:31 give none at
    09:30. It is the same for all, so a stock that has no price by then is missing for that day.
    """
    prices = _checked_prices(prices)
    known = np.isfinite(prices.values).sum(axis=(0, 1))
    first = int(np.argmax(known * 2 >= known.max()))
    change = prices.values - prices.values[..., first, None]
    change /= prices.values[..., first, None]
    change[..., :first] = np.nan
    return prices.copy(deep=False, data=change).rename("relative_price")


def provenance(x: xr.DataArray) -> dict[str, object]:
    """The attributes of a result computed from `x`."""
    return {**x.attrs, "variable": str(x.name or "x")}
