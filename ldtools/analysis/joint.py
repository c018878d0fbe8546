"""The rate functions of several named observables: the joint one, and that of a ratio of two."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator
from scipy.optimize import minimize_scalar

from ldtools import checks
from ldtools.analysis.inputs import derived, doubt, in_memory, require
from ldtools.checks import Array
from ldtools.errors import InputError
from ldtools.execution.axes import BIAS, axis, coordinates, names_of, rounded
from ldtools.variables import described

_DEGREE = 5  # of the spline through ψ
_COARSE = 0.1  # its error, beside the greatest rate that any ratio has
_DESCRIPTIONS = {
    "ratio": "ratio of the two observables",
    "rate": "rate function: minus the log-probability of this ratio, per unit time",
    "rate_err": "error of rate, from that of psi and from its interpolation",
    "reliable": "whether the grid resolves the minimum, and psi is reliable around it",
}


def joint_rate(result: xr.Dataset) -> xr.Dataset:
    """I = −ψ − Σ sₖoₖ at each bias, with the means oₖ as coordinates."""
    means = {f"observable_{name}": result[BIAS + name] for name in names_of(result)}
    if not means.keys() <= set(result.data_vars):
        raise InputError(
            "rate_function needs psi and the mean of each observable, as ld.exact, ld.dmrg and "
            "ld.biased give"
        )
    psi = require(result, "rate_function")
    found = xr.Dataset({"rate": -psi - sum(s * result[name] for name, s in means.items()) + 0.0})
    if "psi_err" in result:
        terms = ((s * result[f"{name}_err"]) ** 2 for name, s in means.items())
        found["rate_err"] = np.sqrt(result.psi_err**2 + sum(terms))
    kept = ["reliable", *(f"{name}_err" for name in means)]
    found = found.assign({name: result[name] for name in kept if name in result})
    return found.assign_coords({name: result[name] for name in means})


@in_memory
def ratio_rate_function(
    result: xr.Dataset, numerator: str, denominator: str, ratio: Any
) -> xr.Dataset:
    """Compute the rate function J(η) of the ratio η of two observables, such as an efficiency.

    It is the least value of their joint rate function on the line o₁ = η·o₂, which is

        J(η) = −min_u ψ(s₁ = u, s₂ = −η·u).

    ψ is interpolated between the points of the grid, and `rate_err` is the change when every
    second point is left out. There is a `ReliabilityWarning` if the grid is too coarse, or if
    the minimum lies beyond it, where `rate` is then only a lower bound.

    Parameters
    ----------
    result : xarray.Dataset
        A result with `psi` on a grid of at least six biases for each of the two, to both sides of
        0. Any other observables have no bias.
    numerator, denominator : str
        The names of the two observables.
    ratio : float or sequence of float
        The values of η.

    Returns
    -------
    xarray.Dataset
        `rate`, `rate_err` and `reliable`, over `ratio`.

    References
    ----------
    G. Verley, M. Esposito, T. Willaert and C. Van den Broeck, "The unlikely Carnot efficiency",
    Nat. Commun. 5, 4721 (2014).

    Examples
    --------
    >>> import ldtools as ld
    >>> rules = [ld.Rule("0", "1", a={"made": 1}), ld.Rule("1", "0", a={"lost": 1})]
    >>> rules += [ld.Rule("0", "1", a={"stolen": 1})]
    >>> s = [k / 5 for k in range(-4, 5)]
    >>> found = ld.exact(ld.Lattice(1, rules, initial="0"), {"made": s, "lost": s})
    >>> ld.analysis.ratio_rate_function(found, "made", "lost", [0.5, 0.6]).rate.values.round(3)
    array([0.   , 0.013])
    """
    names = names_of(result) if isinstance(result, xr.Dataset) else []
    dims = [BIAS + checks.choice("observable", name, names) for name in (numerator, denominator)]
    for name in (BIAS + name for name in names):
        s = result[name]
        if name not in dims and s.any():
            raise InputError(f"a ratio needs no bias on the other observables: select {name}=0")
        if name in dims and not (s.dims == (name,) and s.size > 5 and s.min() < 0 < s.max()):
            raise InputError(f"a ratio needs a grid of at least six {name}, to both sides of 0")
    if numerator == denominator:
        raise InputError("numerator and denominator must be two different observables")
    ratios = axis("ratio", ratio, lambda name, value: rounded(checks.number(name, value)))
    ds = result.sortby(dims)
    psi = require(ds, "ratio_rate_function")
    errors, sound = ds.get("psi_err", 0 * psi), ds.get("reliable", psi.notnull())
    along = [["ratio"] * ratios.ndim] * 3
    found = xr.apply_ufunc(
        partial(_contracted, [ds[dim].values for dim in dims], ratios),
        psi,
        errors,
        sound,
        input_core_dims=[dims] * 3,
        output_core_dims=along,
        vectorize=True,
        keep_attrs=False,
    )
    rates = xr.Dataset({"rate": found[0], "rate_err": found[1], "reliable": found[2] > 0})
    rates = rates.assign_coords(coordinates({"ratio": ratios}))
    cause = "the minimum lies beyond the grid, between its points, or among unreliable values"
    doubt(~rates.reliable, f"{cause}: take a wider or a finer grid of biases")
    return described(derived(rates, result, "ratio_rate_function"), _DESCRIPTIONS)


def _contracted(
    grid: list[Array], ratios: Array, psi: Array, errors: Array, sound: Array
) -> tuple[Array, ...]:
    fine = _spline(grid, psi)
    # Splines through all points agree even where they overshoot a kink. Those through half do not.
    halves = [_spline(grid, psi, first, 2) for first in (0, 1)]
    near = RegularGridInterpolator(grid, np.stack([errors, sound], -1), bounds_error=False)
    found = []
    for eta in ratios.ravel():
        ends = [grid[0][[0, -1]], *([np.sort(grid[1][[0, -1]] / -eta)] if eta else [])]
        low, high = (1 - 1e-12) * np.array([np.max(ends, 0)[0], np.min(ends, 0)[1]])
        best = minimize_scalar(
            lambda u, eta: float(fine.ev(u, -eta * u)),
            bounds=(low, high),
            args=(eta,),
            options={"xatol": 1e-9 * (high - low)},
        )
        # Splines agree at the points that they share, so they are compared all around.
        u = np.clip(best.x + np.linspace(-1, 1, 9) * (high - low) / len(grid[0]), low, high)
        spread = max(abs(fine.ev(u, -eta * u) - half.ev(u, -eta * u)).max() for half in halves)
        error, reliable = near([best.x, -eta * best.x])[0]
        inside = fine.ev([low, high], [-eta * low, -eta * high]).min() > best.fun + spread
        resolved = inside and spread <= _COARSE * abs(psi.min()) and reliable > 1 - 1e-9
        found.append((max(0.0, -best.fun), np.hypot(error, spread), resolved))
    return tuple(np.reshape(column, ratios.shape) for column in np.transpose(found))


def _spline(grid: list[Array], psi: Array, first: int = 0, step: int = 1) -> RectBivariateSpline:
    """Through these points of each side, and its two ends."""
    i, j = (np.union1d(np.arange(first, len(s), step), [0, len(s) - 1]) for s in grid)
    kx, ky = (min(_DEGREE, len(kept) - 1) for kept in (i, j))
    return RectBivariateSpline(grid[0][i], grid[1][j], psi[np.ix_(i, j)], kx=kx, ky=ky)
