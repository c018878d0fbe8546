"""Synthetic runs with planted laws. Repeats lie along `s`, over which every analysis broadcasts."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import ldtools as ld


@pytest.fixture
def planted():
    """Ψ = mean(t, N_c) + the running average of white noise, of variance kappa/(N_c·t)."""

    def make(mean, repeats=1, realizations=20, kappa=1.0, N_c=(20, 40, 80, 120, 160, 200), s=None):
        s = np.arange(1.0, repeats + 1) if s is None else s
        axes = {"s": s, "N_c": list(N_c), "realization": range(realizations)}
        runs = xr.Dataset(coords=axes | {"t": np.arange(5.0, 101, 5)})
        noise = np.random.default_rng(1).normal(size=list(runs.sizes.values())).cumsum(axis=-1)
        walk = xr.DataArray(noise, runs.coords, list(runs.sizes)) * np.sqrt(5 * kappa / runs.N_c)
        return runs.assign(psi=walk / runs.t + mean(runs))

    return make


@pytest.fixture
def yule():
    """Histories of pure birth at `rate` per clone, as the growing scheme would give them."""

    def make(rate, realizations, N_c=4, N_max=200):
        N, shape = np.arange(N_c, N_max + 1.0), (*rate.shape, realizations)
        waits = np.random.default_rng(1).exponential(1 / N[:-1], (*shape, len(N) - 1))
        t = np.concatenate([np.zeros((*shape, 1)), waits.cumsum(axis=-1)], axis=-1)
        runs = xr.Dataset(coords={"realization": range(realizations), "N_c": N_c})
        runs["event_t"] = xr.DataArray(t, dims=(*rate.dims, "realization", "event")) / rate
        runs["event_N"] = 0 * runs.event_t + xr.DataArray(N, dims="event")
        runs["t_end"] = runs.event_t.isel(event=-1)
        return runs.assign(full=runs.t_end > 0, extinct=runs.t_end < 0)

    return make


@pytest.fixture
def covers():
    """Asserts that one and two errors hold the truth as often as they should."""

    def check(ds, name, truth, dof=np.inf, most=None):
        z = np.abs((ds[name] - truth) / ds[f"{name}_err"]).values.ravel()
        assert np.isfinite(ds[f"{name}_err"]).all()
        for errors in (1, 2):
            share = 1 - 2 * stats.t.sf(errors, dof)
            low, high = stats.binom.interval(1 - 1e-4, len(z), share)
            # `most` allows for errors that are cautious by design.
            assert low <= (z < errors).sum() <= (high if most is None else len(z)), (name, errors)
        assert most is None or (z < 1).mean() < most

    return check


@pytest.fixture(scope="session")
def contact_runs():
    model = ld.model("contact", L=4)
    runs = ld.simulate(model, [-0.3, 0.1], [4, 8, 16, 32], 40, 150, scheme="continuous", seed=1)
    return runs.assign(psi_exact=ld.exact(model, runs.s).psi)


@pytest.fixture(scope="session")
def growing_runs():
    model = ld.model("two_state", c=0.3)
    runs = ld.simulate(model, [-0.3, -0.2, -0.1], 4, 1000, 200, scheme="growing", seed=1)
    return runs.assign(psi_exact=ld.exact(model, runs.s).psi)
