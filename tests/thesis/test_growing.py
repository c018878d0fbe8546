import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import ldtools as ld

RATES = np.array([[0, 0.8, 0.3], [0.5, 0, 0.6], [1.0, 0.2, 0]])
B = np.array([1.5, -1.0, 0.0])
MIXED = ld.Chain(RATES, a=0.3, b=B)  # clones both branch and die
TWO_STATE = ld.model("two_state", c=0.3)


def grow(model, s, N_c, T, realizations, **options):
    return ld.simulate(model, s, N_c, T, realizations, scheme="growing", seed=1, **options)


@pytest.mark.parametrize("s", [-0.3, 0.3])
def test_the_mean_population_with_its_unpaid_factors_is_the_generating_function(s):
    runs = grow(MIXED, s, 2000, 3, 200, t=[1, 3], N_max=20_000, events=16)
    generator = RATES * np.exp(-0.3 * s) - np.diag(RATES.sum(axis=1) + s * B)
    growth = np.exp(runs.t * runs.psi - runs.unpaid)
    error = growth.std("realization") / np.sqrt(200)
    truth = [expm(t * generator)[0].sum() for t in (1, 3)]
    assert (abs(growth.mean("realization") - truth) < 4.5 * error).all()
    assert (error / truth < 0.002).all()


def test_each_run_has_one_outcome_and_a_history_that_ends_there(tmp_path):
    runs = grow(MIXED, [-0.3, 0.5], 2, 12, 200, N_max=12)
    last = runs.isel(event=runs.event_t.count("event") - 1)
    timed_out = ~runs.full & ~runs.extinct
    assert runs.full.any() and runs.extinct.any() and timed_out.any()
    assert ((last.event_N >= 12) == runs.full).all()
    assert ((last.event_N == 0) == runs.extinct).all()
    assert (runs.t_end == last.event_t.where(~timed_out, 12)).all()
    assert (runs.psi.isnull() == (runs.full & (runs.t > runs.t_end))).all()
    assert (np.isneginf(runs.psi) == (runs.extinct & (runs.t > runs.t_end))).all()
    ld.save(runs, tmp_path / "runs.nc")
    xr.testing.assert_identical(ld.load(tmp_path / "runs.nc"), runs)


@pytest.mark.parametrize("events", [32, 4096])
def test_a_history_agrees_with_psi_within_its_resolution(events):
    runs = grow(MIXED, -0.3, 50, 8, 5, N_max=10_000, events=events)
    assert ((runs.resolution > 0) == (events == 32)).all()
    for k in range(5):
        run = runs.isel(realization=k).dropna("event")
        N = run.event_N.values[np.searchsorted(run.event_t, run.t, side="right") - 1]
        # Each coarsening adds its own resolution, and these shrink by 1.5 going back.
        assert (abs(np.log(N / 50) - run.t * run.psi) <= 3 * run.resolution + 1e-12).all()


def test_a_lattice_grows_at_its_psi():
    model = ld.model("contact", L=4)
    runs = grow(model, -0.1, 200, 7, 40, t=[3, 7], N_max=50_000, events=16)
    rate = (runs.t * runs.psi).diff("t") / 4
    assert abs(rate.mean() - ld.exact(model, -0.1).psi) < 4.5 * rate.std() / np.sqrt(40)


def test_a_start_at_the_limit_is_refused():
    with pytest.raises(ld.InputError, match="N_c must be an integer from 1 to 999"):
        grow(TWO_STATE, -0.1, 1000, 10, 1)
