"""Every statistic of chapter VII, in one Dataset."""

import xarray as xr

from ldtools.intraday import clock
from ldtools.intraday.anomalies import FEWEST, anomalous_stocks, atypical_days
from ldtools.intraday.averages import by_bin_size, patterns
from ldtools.intraday.correlation import correlations
from ldtools.intraday.moments import cross_section, single_stock
from ldtools.intraday.variables import checked, relative_prices, returns

_MULTIPLES = (1, 2, 5, 10)
_SEPARATOR = "__"


def analyse(prices: xr.DataArray, *, resamples: int = 100, seed: int | None = 0) -> xr.Dataset:
    """All statistics of returns and relative prices, for `report` and for `ldtools.save`.

    A variable is named after its part and its name there, as in `returns__stock_volatility`.
    `attrs["omitted"]` names any part for which there are too few stocks or days.
    """
    prices = checked(prices)
    parts, omitted = {}, []
    for name, variable in (("returns", returns), ("relative", relative_prices)):
        x = variable(prices)
        parts[name] = patterns(x, resamples=resamples, seed=seed)
        parts[f"{name}_by_stock"], parts[f"{name}_by_day"] = single_stock(x), cross_section(x)
        if variable is returns and prices.sizes["stock"] > 1:
            parts["correlations"] = correlations(x)
        del x
    if "correlations" not in parts:
        omitted.append("Correlations and cross-sectional moments need two stocks.")
    step = prices["bin"].values[1] - prices["bin"].values[0]
    sizes = [step * n for n in _MULTIPLES if n == 1 or 3 * n < prices.sizes["bin"]]
    parts["sizes"] = by_bin_size(prices, sizes)
    for dim, find in (("day", atypical_days), ("stock", anomalous_stocks)):
        if (parts[f"returns_by_{dim}"]["samples"].sum("bin") > 0).sum() >= FEWEST:
            parts[f"{dim}s"] = find(prices)
        else:
            omitted.append(f"Ranking {dim}s needs {FEWEST} of them.")

    result = xr.Dataset(coords=prices.coords, attrs=prices.attrs | {"omitted": " ".join(omitted)})
    result.attrs |= {"size": clock.spell_duration(int(clock.nanoseconds(step)))}
    result.attrs |= {"resamples": resamples, "seed": str(seed)}
    for name, ds in parts.items():
        counts = {key: 0 for key, values in ds.items() if values.dtype.kind == "i"}
        ds = ds.reindex(
            {dim: prices[dim] for dim in prices.dims if dim in ds.dims}, fill_value=counts
        )
        result.update({f"{name}{_SEPARATOR}{key}": values for key, values in ds.items()})
        if "threshold" in ds.attrs:
            result.attrs[f"{name}_threshold"] = ds.attrs["threshold"]
    return result


def part(result: xr.Dataset, name: str) -> xr.Dataset | None:
    """One part of the result of `analyse`, as its own function gives it; None if left out."""
    prefix = name + _SEPARATOR
    names = {key: str(key).removeprefix(prefix) for key in result if str(key).startswith(prefix)}
    if not names:
        return None
    ds = result[list(names)].rename(names)
    ds = ds.assign_attrs(variable="relative_price" if name.startswith("relative") else "return")
    if "score" in ds:
        ds = ds.sortby(-ds["score"]).assign_attrs(threshold=result.attrs[f"{name}_threshold"])
    return ds
