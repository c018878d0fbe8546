"""`exact` on orbits gives what it gives on all states, whatever the start does to the symmetry."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import ldtools as ld
from ldtools.kinds.lattice import orbits

HOPS = [ld.Rule("10", "01"), ld.Rule("01", "10")]
PLANE_HOPS = [*HOPS, ld.Rule("1/0", "0/1"), ld.Rule("0/1", "1/0")]
FLIPS = [ld.Rule("0", "1"), ld.Rule("1", "0")]
SPREAD = [ld.Rule("10", "11", 0.8), ld.Rule("01", "11", 0.8), ld.Rule("1", "0")]
POTTS = [ld.Rule(f"{i}", f"{j}") for i in range(3) for j in range(3) if i != j]
CLOCK = [ld.Rule(f"{i}", f"{(i + 1) % 5}") for i in range(5)]
VOTERS = [ld.Rule(a, b) for a in ("10", "01") for b in ("00", "11")]

# Each with the order of its group.
MODELS = {
    "contact": (ld.model("contact", L=9), 18),
    "driven, half full": (ld.model("asep", L=10, N=5, p=0.9, q=0.2), 20),
    "a start that breaks the exchange": (ld.Lattice(10, HOPS, initial="1110000000"), 40),
    "open": (ld.Lattice(8, FLIPS, initial="0" * 8, periodic=False, b={"11": 1, "00": 1}), 4),
    "torus": (
        ld.Lattice((4, 4), PLANE_HOPS, initial="1110" + "0" * 12, b={"11": 1, "1/1": 1}),
        128,
    ),
    "oblong": (ld.Lattice((2, 4), PLANE_HOPS, initial="1100/1100", b={"11": 1}), 16),
    "three states": (ld.Lattice(5, POTTS, initial="01200", b={"00": 1, "11": 1, "22": 1}), 60),
    "a clock": (ld.Lattice(3, CLOCK, initial="013", b={f"{i}{i}": 1 for i in range(5)}), 30),
    "staggered": (ld.Lattice(8, FLIPS, initial="0" * 8, b={"1": [1, 2] * 4, "11": 1}), 8),
    "absorbed": (ld.Lattice(8, SPREAD, initial="1" * 8), 16),
    "two absorbing states": (ld.Lattice(8, VOTERS, initial="11010000"), 32),
    "deposition": (ld.Lattice(10, [ld.Rule("00", "11")], initial="0" * 10, b={"1": 0.3}), 20),
    "a transient start": (ld.Lattice(9, [*HOPS, ld.Rule("11", "00")], initial="111011000"), 18),
    "sublattices": (
        ld.Lattice(10, [ld.Rule("1.0", "0.1"), ld.Rule("0.1", "1.0")], initial="1110000000"),
        40,
    ),
}


def both_ways(model, s, **options):
    found = []
    for few in (2**21, 1):
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
            patch.setattr(orbits, "FEW_STATES", few)
            found.append(ld.exact(model, s, **options))
    return found


@pytest.mark.parametrize("name", MODELS)
def test_every_result_is_that_of_all_the_states(name):
    model, order = MODELS[name]
    assert len(orbits.symmetries(model)) == order
    averages = {"corner": lambda x: x.flat[0] * (1 + x.flat[1])}
    options = {"t": [0.5, 3], "correlations": True, "averages": averages}
    plain, folded = both_ways(model, [-0.4, 0.3], **options)
    xr.testing.assert_allclose(plain, folded, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["contact", "a start that breaks the exchange", "absorbed"])
def test_the_vectors_are_on_all_the_states(name):
    xr.testing.assert_allclose(*both_ways(MODELS[name][0], -0.4, vectors=True), atol=1e-8)


@st.composite
def rings(draw):
    """Random rules on three sites, with their mirror images or with 0 and 1 exchanged."""
    patterns, rules = st.text("01", min_size=3, max_size=3), []
    images = draw(st.sets(st.sampled_from([lambda x: x[::-1], lambda x: f"{7 - int(x, 2):03b}"])))
    for before, after in draw(st.sets(st.tuples(patterns, patterns), min_size=2, max_size=5)):
        pairs, rate = {(before, after)}, draw(st.sampled_from([0.3, 1.0, 2.1]))
        for image in images:
            pairs |= {(image(x), image(y)) for x, y in pairs}
        rules += [ld.Rule(x, y, rate) for x, y in sorted(pairs) if x != y]
    start = draw(st.text("01", min_size=6, max_size=8))
    return ld.Lattice(len(start), rules or HOPS, initial=start, b={"1.1": 0.37, "0.0": 0.37})


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(rings(), st.sampled_from([-0.5, 0.7]))
def test_random_rules(model, s):
    plain, folded = both_ways(model, s, t=2.0)
    if plain.density.isnull().any():  # classes tie, and either may have been taken
        plain, folded = (one.drop_vars(["observable", "susceptibility"]) for one in (plain, folded))
    xr.testing.assert_allclose(plain, folded, rtol=1e-5, atol=1e-5)


def test_the_gap_lies_in_another_sector():
    """In symmetric exclusion it is one particle's (Caputo, Liggett and Richthammer, 2010)."""
    found = ld.exact(ld.Lattice(18, HOPS, initial="1" * 7 + "0" * 11), 0.0)
    assert found.n_states == 31824
    assert found.gap.item() == pytest.approx(2 - 2 * np.cos(2 * np.pi / 18), rel=1e-6)


def test_beyond_the_states_that_can_be_listed_the_gap_is_given_only_on_demand(monkeypatch):
    monkeypatch.setattr("ldtools.solvers.exact.MOST_STATES", 2**14)
    model = ld.Lattice(15, FLIPS, initial="0" * 15)
    assert np.isnan(ld.exact(model, 0.3).gap)
    asked = ld.exact(model, 0.3, gap=True)
    assert asked.gap.item() == pytest.approx(2 * np.exp(-0.3))
    assert ld.rerun(asked).gap.item() == pytest.approx(asked.gap.item())


def test_a_ring_of_twenty():
    found = ld.solve(ld.model("contact", L=20), [-0.1, 0.2], 1e-10)
    assert (found.solver == "exact").all()
    assert found.psi.values == pytest.approx([2.721238912, -1.582720946], abs=1e-9)


def test_the_highest_start_counts_among_orbits():
    model = ld.Lattice(
        18, HOPS, initial=["1" * 7 + "0" * 11, "0" * 7 + "1" * 11, "1" * 9 + "0" * 9]
    )
    alone = ld.solve(ld.Lattice(18, HOPS, initial="10" * 9), -0.3)
    assert ld.solve(model, -0.3).psi.item() == pytest.approx(alone.psi.item(), rel=1e-10)


def test_vectors_of_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr("ldtools.core.spectral.on_orbits.MOST_STATES", 2**14)
    with pytest.raises(ld.InputError, match="more than 16384 states"):
        ld.exact(ld.model("contact", L=15), 0.1, vectors=True, gap=False)


@pytest.mark.parametrize(
    "model",
    [ld.model("asep", L=14, N=6), ld.model("east", L=13, c=0.3), ld.model("contact", L=13)],
    ids=lambda model: model.name,
)
def test_the_quick_count_of_states_never_refuses_what_fits(model):
    n = len(model.explore(model.starts[0])[0])
    assert len(model.explore(model.starts[0], n)[0]) == n
    with pytest.raises(ld.InputError, match="more than"):
        model.explore(model.starts[0], n - 1)
