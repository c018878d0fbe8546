"""Three dimensions, mixed sides, isotropic rules, and rates that depend on the neighbours."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld
from ldtools.core.guides.family import families_of
from ldtools.core.tilted import Tilted
from tests import known
from tests.drawn import graphs


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_a_lattice_is_the_graph_of_its_nearest_neighbours(seed):
    model, recipe = graphs.lattice_and_recipe(np.random.default_rng(seed))
    assert ld.solve(model, -0.3).psi == pytest.approx(ld.solve(recipe.build(), -0.3).psi.item())
    fields = json.loads(json.dumps(model.describe()))
    assert fields.pop("kind") and ld.Lattice.from_description(fields).describe() == model.describe()


@pytest.mark.parametrize("periodic", [True, False, (True, False, True), (False, False, True)])
def test_each_guide_in_three_dimensions_has_the_rates_of_the_listed_jumps(periodic):
    rng = np.random.default_rng(1)
    rules = [ld.Rule("10", "01", isotropic=True), ld.Rule("1|0", "1|1", 0.3, a=2)]
    model = ld.Lattice((3, 3, 4), rules, initial=np.zeros((3, 3, 4)), periodic=periodic)
    states = rng.integers(2, size=(5, 36), dtype=np.int8)
    source, channel, rate, a, _ = model.jumps_from(states)
    for family in families_of("lattice"):
        blank = next(family.refinements(model))
        process = Tilted(model, 0.2, blank.with_weights(rng.normal(0, 0.05, len(blank.weights))))
        gain = process.log_guide(model.after(states[source], channel))
        gain -= process.log_guide(states)[source]
        energy = np.bincount(source, rate * np.expm1(gain - 0.2 * a))
        np.testing.assert_allclose(process.rates(states)[1], energy, 1e-5, 1e-5)


def test_cloning_on_a_cube():
    assert (ld.testing.check_model(ld.model("fa", L=2, c=0.3, dim=3), T=5).psi_err < 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "periodic"), [((2, 2, 4), (False, False, True)), ((4, 4), (True, False))]
)
def test_orbits_with_mixed_sides(shape, periodic):
    rules = [ld.Rule("1", "0"), ld.Rule("0", "1", 0.1), ld.Rule("10", "11", 0.6, isotropic=True)]
    model = ld.Lattice(shape, rules, initial=np.ones(shape), periodic=periodic)
    rules[2] = ld.Rule("10", "11", 0.6)
    graph = ld.Graph(graphs.adjacency(np.array(shape), periodic), rules, initial="1" * 16)
    assert ld.solve(model, 0.1).psi == pytest.approx(ld.solve(graph, 0.1).psi.item(), rel=1e-8)


def test_only_translations_of_a_cube_share_a_label():
    model, rng = ld.model("contact", L=3, dim=3), np.random.default_rng(0)
    x = rng.integers(2, size=(3, 3, 3), dtype=np.int8)
    images = [x, np.roll(x, (1, 2, 1), (0, 1, 2)), np.roll(x.reshape(9, 3), 1, 0)]
    own, shifted, screwed = model.labels(np.array([one.ravel() for one in images]))
    assert own == shifted != screwed


@pytest.mark.parametrize(
    ("shape", "before", "after", "copies"),
    [
        (5, "10", "01", 2),
        (5, "11", "00", 1),
        ((4, 4), "10", "01", 4),
        ((4, 4), "11/10", "11/11", 4),
        ((4, 4), "110/1..", "111/...", 8),
        ((3, 3, 3), "10", "01", 6),
        ((1, 5), "10", "01", 2),
    ],
)
def test_an_isotropic_rule_has_each_copy_once(shape, before, after, copies):
    rule = ld.Rule(before, after, isotropic=True)
    assert len(ld.Lattice(shape, [rule], initial=np.zeros(shape)).moves) == copies


def test_an_observable_for_each_site_with_a_rate_that_is_a_function():
    a = np.arange(6.0).reshape(2, 3)
    rules = [ld.Rule("0", "1", lambda n: 1 + n[1], a), ld.Rule("1", "0")]
    model = ld.Lattice((2, 3), rules, initial=0 * a, periodic=False)
    rules = [("0", "1", lambda n: 1 + n[1], a.ravel()), ("1", "0", 1.0, 1.0)]
    recipe = graphs.Recipe(graphs.adjacency(np.array([2, 3]), False), rules, [0] * 6, {}, 2)
    assert ld.exact(model, 0.1).psi == pytest.approx(recipe.table().psi(0.1))


def test_the_ising_ring_is_that_of_glauber():
    found = ld.exact(ld.model("ising", L=8, beta=0.4), 0.3)
    assert found.psi == pytest.approx(known.glauber(8, np.tanh(0.8), 0.3))


def test_the_ising_plane_has_the_energy_of_boltzmann_and_no_entropy():
    model = ld.model("ising", L=3, beta=0.3, h=0.2, dim=2, observable="energy")
    spins = 2 * np.array(list(np.ndindex((2,) * 9))).reshape(-1, 3, 3) - 1
    E = -(spins * (np.roll(spins, 1, 1) + np.roll(spins, 1, 2) + 0.2)).sum(axis=(1, 2))
    assert ld.exact(model, 0).observable == pytest.approx(np.average(E, weights=np.exp(-0.3 * E)))
    assert ld.exact(ld.entropy_production(model), 0.4).psi == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ld.Rule("1|0/1", "0|0/1"), "layers of the pattern"),
        (lambda: ld.Rule("10", "11", lambda n: 1), "for one site"),
        (lambda: ld.Rule("10", "01", [1, 2], isotropic=True), "depends on position"),
        (lambda: ld.Lattice((2, 2), [ld.Rule("1|0", "0|1")], initial="1100"), "larger than"),
        (lambda: ld.Lattice((2,) * 4, [ld.Rule("1", "0")], initial="1" * 16), "shape must be"),
        (
            lambda: ld.Lattice((2, 2), [ld.Rule("1", "0")], initial="1100", periodic=(True,)),
            "each side",
        ),
        (lambda: ld.model("ising", L=2, beta=1), "twice"),
        (lambda: ld.Lattice((3,) * 3, [ld.Rule("4", "0", sum)], initial="0" * 27), "ld.Graph"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ld.InputError, match=cause):
        build()
