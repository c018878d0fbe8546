import numpy as np
import pytest
from scipy import stats

import ldtools as ld


def test_a_gaussian_estimator_is_recovered(planted, covers):
    runs = planted(lambda runs: 2 + 1 / runs.t, 150, 500, kappa=3, N_c=[10, 100])
    found = runs.ld.distribution()
    covers(found, "psi", 2.01)
    covers(found, "kappa", 3)
    covers(found, "sigma", np.sqrt(3 / 100 / found.N_c))
    covers(found, "skewness", 0)
    assert found.steady.mean() > 0.95
    # Counts are taken after standardising, which makes their errors a little cautious.
    flank = found.sel(z=1.2)
    in_bin = [(stats.norm.cdf(z + 0.2) - stats.norm.cdf(z - 0.2)) / 0.4 for z in (0, 1.2)]
    covers(flank, "density", in_bin[1], most=0.82)
    covers(flank, "rate_scaled", np.log(in_bin[0] / in_bin[1]) / 100 / flank.N_c, most=0.82)


def test_a_skewed_or_drifting_estimator_is_not_steady(planted):
    runs = planted(lambda runs: 0 * runs.t, 1, 500, N_c=[1]).squeeze()
    assert not runs.assign(psi=np.exp(5 * runs.psi)).ld.distribution().steady
    drifting = runs.assign(psi=runs.psi + runs.t / 1000).ld.distribution()
    assert drifting.p_normal > 1e-4 > drifting.p_drift and not drifting.steady


def test_phi_of_a_gaussian_estimator(planted, covers):
    found = planted(lambda runs: 20 + 0 * runs.t, 200, 300, kappa=0.05, N_c=[10]).ld.phi()
    covers(found, "phi", 20 + 0.05 / 10 / 2)


def test_phi_warns_when_a_few_realizations_carry_it(planted):
    with pytest.warns(ld.ReliabilityWarning, match="a few realizations carry phi"):
        planted(lambda runs: 0 * runs.t, 1, 300, N_c=[10]).ld.phi()


def test_on_real_runs_the_width_and_phi_are_those_of_the_meta_process():
    model = ld.model("two_state", c=0.3, observable="occupation")
    runs = ld.simulate(model, 0.3, 5, 110, 1000, scheme="discrete", dt=0.05, t=[10, 110], seed=1)
    late = (runs.t * runs.psi).diff("t").assign_coords(t=[100.0]) / 100
    runs, exact = late.to_dataset(name="psi"), ld.meta_process(model, 0.3, 5)
    found = runs.ld.distribution().merge(runs.ld.phi(), compat="override")
    for name in ("kappa", "phi"):
        assert abs(found[name] - exact[name]) < 4.5 * found[f"{name}_err"]


def test_times_and_flat_samples(contact_runs):
    assert contact_runs.ld.distribution(t=[20, 40]).sigma.dims == ("s", "N_c", "t")
    with pytest.raises(ld.InputError, match="was not recorded; the nearest is 20"):
        contact_runs.ld.distribution(t=20.1)
    with pytest.raises(ld.InputError, match="all alike"):
        (0 * contact_runs).ld.distribution()
