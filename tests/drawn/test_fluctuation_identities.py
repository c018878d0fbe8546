"""The fluctuation symmetry, and the normalisation of a distribution, on drawn models."""

import contextlib

import numpy as np
import pytest

import ldtools as ld
from tests import drawn

_FAMILIES = [name for name in drawn.FAMILIES if "chain" in name.split(":")[0]]
_FAMILIES += ["lattice: exclusion"]


def models(most_states):
    for family in _FAMILIES:
        for number in range(4):
            model = drawn.draw(1, number, family).model
            with contextlib.suppress(ld.InputError):
                yield model, model.explore(model.starts[0], most_states)[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldtools.ReliabilityWarning")
def test_the_entropy_production_has_its_symmetry():
    checked = 0
    for model, network in models(2000):
        with contextlib.suppress(ld.InputError):  # some jump has no reverse
            forward, backward = ld.exact(ld.entropy_production(model), [-0.3, 1.3]).psi.values
            assert forward == pytest.approx(backward, rel=1e-8, abs=1e-10 * network.rate.max())
            checked += 1
    assert checked >= 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldtools.ReliabilityWarning")
def test_a_distribution_is_normalised():
    """A declined value counts for nothing, so it must be a very unlikely one."""
    checked = 0
    for model, network in models(30):
        if model.time_step or network.size > 30 or checked == 4:
            continue
        rates = np.zeros((network.size, network.size))
        np.add.at(rates, (network.source, network.target), network.rate)
        a = np.random.default_rng(checked).integers(-1, 2, rates.shape)
        t = 0.5 / rates.sum(axis=1).max()
        found = ld.distribution(ld.Chain(rates, a=a), t, np.arange(-9, 10))
        assert np.exp(found.log_p).sum() == pytest.approx(1, abs=1e-8)
        checked += 1
    assert checked >= 3
