"""What analyses ask of their input."""

import numpy as np
import xarray as xr

from ldtools.errors import InputError


def require(ds: xr.Dataset, analysis: str, variable: str = "psi", **fewest: int) -> xr.DataArray:
    """`ds[variable]`, once it has at least so many values along each dimension, none missing."""
    if not isinstance(ds, xr.Dataset) or variable not in ds:
        raise InputError(f"{analysis} needs a Dataset with {variable}, as ld.simulate gives")
    values = ds[variable]
    for dim, count in fewest.items():
        if (have := values.sizes.get(dim, 1)) < count or dim not in values.dims:
            raise InputError(f"{analysis} needs at least {count} values of {dim}, and has {have}")
    if missing := int((~np.isfinite(values)).sum()):
        raise InputError(
            f"{analysis} needs complete runs, and {missing} values of {variable} are missing: "
            "select those that are whole, with dropna('realization') for instance"
        )
    return values


def derived(result: xr.Dataset, source: xr.Dataset, analysis: str) -> xr.Dataset:
    """`result`, carrying the provenance of what it was computed from."""
    scalars = {name: c for name, c in source.coords.items() if not c.ndim and name not in result}
    return result.assign_coords(scalars).assign_attrs(source.attrs, analysis=analysis)
