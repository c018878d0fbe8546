"""The thesis's scaling method (chapter IV): Ψ(t, N_c) ≈ ψ + b/t + c/N_c."""

import warnings

import numpy as np
import xarray as xr
from scipy import stats
from statsmodels.regression.linear_model import GLS, WLS

from ldtools import checks
from ldtools.analysis.inputs import derived, require
from ldtools.checks import Array
from ldtools.errors import InputError, ReliabilityWarning
from ldtools.variables import described

_REJECT_BELOW = 1e-3  # p-value of a fit
_MOST_SEGMENTS = 8
_DESCRIPTIONS = {
    "psi": "limit of the estimator as t and then N_c go to infinity",
    "psi_err": "statistical error of psi; what the 1/t and 1/N_c laws miss is not included",
    "b_N_c": "coefficient of 1/N_c",
    "chi2": "chi-squared of the fit in 1/N_c",
    "dof": "degrees of freedom of the fit in 1/N_c",
    "p_value": "chance of a chi-squared this large if the 1/N_c law holds",
    "psi_t_inf": "limit as t goes to infinity at each N_c",
    "b_t": "coefficient of 1/t at each N_c",
    "p_value_t": "chance of a misfit this large if the 1/t law holds from t_min on",
    "psi_N_c_inf": "limit as N_c goes to infinity at each t",
    "psi_plain": "mean estimator at the last t, at each N_c",
    "t_min": "first time used in the fits in 1/t",
}


def extrapolate(runs: xr.Dataset, t_min: float | None = None) -> xr.Dataset:
    """ψ at t → ∞ and N_c → ∞, from runs at several N_c.

    Each realization is fitted in 1/t from `t_min` on (by default a fifth of the last time); errors
    come from the spread across realizations. The limits are then fitted in 1/N_c.

    `psi_err` is statistical. A good fit does not prove that the 1/N_c law holds beyond the
    populations that were run, least of all at s > 0 or on large systems; use `estimate` there.
    """
    psi = require(runs, "extrapolate", N_c=2, realization=2, t=2).sortby("t")
    t_min = float(psi.t[-1]) / 5 if t_min is None else checks.number("t_min", t_min)
    late = psi.sel(t=psi.t >= t_min * (1 - 1e-12))
    if late.sizes["t"] < 2:
        raise InputError(f"extrapolate needs at least 2 times from t_min={t_min:g} on")
    in_t = _broadcast(_fit_in_t, [late.t, late], [["t"], ["realization", "t"]], 5)
    names = ("psi_t_inf", "psi_t_inf_err", "b_t", "b_t_err", "p_value_t")
    result = xr.Dataset(dict(zip(names, in_t, strict=True)))
    in_N_c = _broadcast(_fit_in_N_c, [psi.N_c, *in_t[:2]], [["N_c"]] * 3, 5)
    fit = dict(zip(("psi", "psi_err", "b_N_c", "b_N_c_err", "chi2"), in_N_c, strict=True))
    result = xr.Dataset(fit).merge(result, compat="override")
    result["dof"] = dof = psi.sizes["N_c"] - 2
    # Errors are themselves estimated, from the realizations, which fattens the tail.
    tail = stats.f(max(dof, 1), psi.sizes["realization"] - 1).sf
    result["p_value"] = xr.apply_ufunc(tail, result.chi2 / dof if dof else result.chi2 * np.nan)
    mean = psi.mean("realization")
    error = psi.std("realization", ddof=1) / np.sqrt(psi.sizes["realization"])
    at_each_t = _broadcast(_fit_in_N_c, [psi.N_c, mean, error], [["N_c"]] * 3, 5)
    result["psi_N_c_inf"], result["psi_N_c_inf_err"] = at_each_t[:2]
    result["psi_plain"] = mean.isel(t=-1, drop=True)
    result["psi_plain_err"] = error.isel(t=-1, drop=True)
    result["t_min"] = float(late.t[0])
    _warn_if_rejected(result)
    return described(derived(result, runs, "extrapolate"), _DESCRIPTIONS)


def _broadcast(
    fit: object, arrays: list[xr.DataArray], core: list[list[str]], n_out: int
) -> tuple[xr.DataArray, ...]:
    return xr.apply_ufunc(
        fit,  # type: ignore[arg-type]
        *arrays,
        input_core_dims=core,
        output_core_dims=[[]] * n_out,
        vectorize=True,
        keep_attrs=False,
    )


def _fit_in_t(t: Array, psi: Array) -> tuple[float, ...]:
    """Ψ(t) is a running average, so Cov(Ψ(t), Ψ(t′)) ∝ 1/max(t, t′): the fit knows that."""
    pick = np.unique(np.linspace(0, len(t) - 1, _MOST_SEGMENTS + 1).round().astype(int))
    t, psi = t[pick], psi[:, pick]
    design = np.column_stack([np.ones_like(t), 1 / t])
    each = GLS(psi.T, design, sigma=1 / np.maximum.outer(t, t)).fit().params.reshape(2, -1)
    mean, error = each.mean(axis=1), stats.sem(each, axis=1)
    return mean[0], error[0], mean[1], error[1], _steady(t, psi)


def _steady(t: Array, psi: Array) -> float:
    """If the 1/t law holds, the population grows as fast early as late."""
    if len(t) < 3:
        return np.nan
    ends = [0, max(1, (len(t) - 1) // 3), -1]
    early, late = (np.diff(t[ends] * psi[:, ends]) / np.diff(t[ends])).T
    error = stats.sem(early - late) + 1e-12 * np.abs(late).max()
    return float(2 * stats.t.sf(abs(np.mean(early - late)) / error, len(psi) - 1)) if error else 1.0


def _fit_in_N_c(N_c: Array, value: Array, error: Array) -> tuple[float, ...]:
    """Weights follow the law Var ∝ 1/N_c: weights from noisy errors would bias the fit."""
    fit = WLS(value, np.column_stack([np.ones(len(N_c)), 1 / N_c]), weights=N_c)
    limit, slope = fit.fit().params
    influence = fit.pinv_wexog * np.sqrt(N_c)
    limit_err, slope_err = np.sqrt(influence**2 @ error**2)
    if (error <= 1e-13 * np.abs(value)).any():  # no noise, as at s=0
        return limit, limit_err, slope, slope_err, 0.0
    chi2 = WLS(value, fit.exog, weights=error**-2).fit().ssr
    return limit, limit_err, slope, slope_err, chi2


def _warn_if_rejected(result: xr.Dataset) -> None:
    laws = {
        "p_value": "1/N_c law: use larger populations",
        "p_value_t": "1/t law: raise T or t_min",
    }
    for name, law in laws.items():
        p = result[name]
        if (p < _REJECT_BELOW / p.size).any():
            worst = p.isel(p.argmin(...)) if p.ndim else p
            where = ", ".join(f"{dim}={worst[dim].item():g}" for dim in worst.coords)
            message = f"at {where or 'this s'} the data reject the {law}, or ld.estimate"
            warnings.warn(f"{message} (p={worst.item():.1g})", ReliabilityWarning, stacklevel=3)
