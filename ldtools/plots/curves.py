"""Results against s."""

import xarray as xr
from matplotlib.axes import Axes

from ldtools.analysis.inputs import Exact, truth
from ldtools.analysis.means import summary
from ldtools.plots.series import exact_curves, finished, needing, series
from ldtools.plots.style import axes

AVERAGED = "ld.biased or ld.exact"
SUSCEPTIBILITY = r"susceptibility, $\psi''(s)$"


def psi(ds: xr.Dataset, ax: Axes | None = None, exact: Exact = None, label: str = "") -> Axes:
    """ψ(s) with its errors, one curve for each L and N_c; a result of `ld.exact` as a line."""
    needing(ds, "psi", "ld.estimate, ld.exact or ld.simulate")
    if "realization" in ds.dims:
        ds = summary(ds)
    if not isinstance(exact, xr.Dataset | None) or (exact is None and "psi_exact" in ds):
        exact = ds.assign(psi=truth(ds, exact))
    return _against_s(ds, "psi", axes(ax, "$s$", r"$\psi(s)$"), exact, label)


def observable(
    ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None, label: str = ""
) -> Axes:
    """−ψ′(s), from `ld.biased` or `ld.exact`."""
    needing(ds, "observable", AVERAGED)
    return _against_s(ds, "observable", axes(ax, "$s$", r"observable, $-\psi'(s)$"), exact, label)


def susceptibility(
    ds: xr.Dataset, ax: Axes | None = None, exact: xr.Dataset | None = None, label: str = ""
) -> Axes:
    """ψ″(s), from `ld.biased` or `ld.exact`."""
    needing(ds, "susceptibility", AVERAGED)
    return _against_s(ds, "susceptibility", axes(ax, "$s$", SUSCEPTIBILITY), exact, label)


def _against_s(ds: xr.Dataset, name: str, ax: Axes, exact: xr.Dataset | None, label: str) -> Axes:
    """Points with error bars, or a line where there are no errors, in colours not yet on `ax`."""
    if exact is not None:
        exact_curves(ax, needing(exact, name, "ld.exact as exact="), name)
    drawn = len(ax.containers) + sum(line.get_gid() == "curve" for line in ax.lines)
    for curve in series(ds, name, "point" if "point" in ds.dims else "s", first=drawn):
        text = ", ".join(filter(None, [label, curve.label]))
        if f"{name}_err" in ds:
            curve.points(ax, curve.ds.s, name, label=text or "cloning" * (exact is not None))
        else:
            curve.line(ax, curve.ds.s, curve.ds[name], label=text, gid="curve")
    return finished(ax)
