import numpy as np
import pytest

import ldtools as ld


@pytest.mark.parametrize("observable", ["current", "activity", "occupation"])
def test_cloning_agrees_with_the_exact_solver(observable):
    model = ld.model("schlogl", volume=2, capacity=25, observable=observable)
    ld.testing.check_model(model, s=[-0.01, 0.05], T=10, N_c=100)


def test_without_autocatalysis_it_is_an_infinite_server_queue():
    volume, k3, k4, s = 3.0, 0.5, 2.5, np.array([-0.3, 0.4])
    model = ld.model("schlogl", volume=volume, k1=0, k2=0, capacity=60, observable="occupation")
    np.testing.assert_allclose(ld.exact(model, s).psi, -k3 * volume * s / (k4 + s), rtol=1e-9)


def test_the_current_has_the_gallavotti_cohen_symmetry():
    affinity = np.log(3.0 * 2.5 / (1.0 * 0.5))
    psi = ld.exact(ld.model("schlogl", capacity=80), [0.3, affinity - 0.3]).psi.values
    assert psi[0] == pytest.approx(psi[1], rel=1e-9)
