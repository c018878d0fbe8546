"""Counting statistics of quantum jumps, against closed forms, QuTiP, and matrices built here."""

import functools
import json
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ldtools_quantum import Lindblad
from scipy import linalg, sparse

import ldtools as ld

X, Z, LOWER = np.array([[0, 1], [1, 0]]), np.diag([-1, 1]), np.array([[0, 1], [0, 0]])


def on(n, operator, *sites):
    parts = (operator if k in np.mod(sites, n) else np.eye(2) for k in range(n))
    return functools.reduce(sparse.kron, parts)


def ring(n, **more):
    H = sum(on(n, X / 2, k) + 4 * on(n, Z / 2, k, k + 1) for k in range(n))
    return Lindblad(H, [on(n, LOWER, k) for k in range(n)], **more)


def drawn(seed, levels, n_jumps=2):
    rng = np.random.default_rng(seed)
    H, *jumps = np.tensordot([1, 1j], rng.normal(size=(2, 1 + n_jumps, levels, levels)), 1)
    scale = (2 * levels) ** -0.5
    return scale * (H + H.conj().T), [scale * J for J in jumps], rng.choice([-1.0, 1.0], n_jumps)


def liouvillian(H, jumps, a, s):
    A, unit = -1j * H - sum(J.conj().T @ J for J in jumps) / 2, np.eye(len(H))
    gains = (np.exp(-s * gain) * np.kron(J, J.conj()) for gain, J in zip(a, jumps, strict=True))
    return np.kron(A, unit) + np.kron(unit, A.conj()) + sum(gains)


def top(H, jumps, a, s):
    return np.linalg.eigvals(liouvillian(H, jumps, a, s)).real.max()


@pytest.mark.parametrize("kappa", [0.01, 1, 4, 100])
def test_a_driven_atom(kappa):
    for s in (-6, -0.5, 0.5, 6):
        cubic = np.polymul([1, kappa / 2], [1, kappa, 4]) - [0, 0, 0, 2 * kappa * math.exp(-s)]
        found = ld.exact(Lindblad(X, [kappa**0.5 * LOWER]), s)
        assert float(found.psi) == pytest.approx(np.roots(cubic).real.max(), 1e-10, 1e-12)
        assert found.psi_err < 1e-9


def test_four_spins_as_two_other_programs_found_them():
    found = ld.solve(ring(4), [-0.5, 0.5])
    assert found.psi.values == pytest.approx([0.0575893065, -0.0277668234], abs=1e-10)


def test_cumulants_to_a_high_order():
    found = ld.cumulants(Lindblad(X, [2 * LOWER]), 10)
    assert (abs(found.cumulant - 2 / 3.0**found.order) <= found.cumulant_err).all()
    assert found.reliable and (found.cumulant_err < 1e-7).all()


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(-2, 2))
def test_drawn_systems_at_long_and_at_finite_times(seed, levels, s):
    H, jumps, a = drawn(seed, levels)
    vector = np.exp(1j * np.arange(levels)) / levels**0.5
    found, L = ld.exact(Lindblad(H, jumps, a, vector), s, t=1.5), liouvillian(H, jumps, a, s)
    rho = (linalg.expm(1.5 * L) @ np.outer(vector, vector.conj()).ravel()).reshape(levels, -1)
    assert float(found.psi) == pytest.approx(top(H, jumps, a, s), abs=1e-10)
    assert float(found.psi_finite) == pytest.approx(math.log(np.trace(rho).real) / 1.5, abs=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_three_cumulants_agree_with_qutip(seed):
    qutip = pytest.importorskip("qutip", "5.2")
    H, jumps, a = drawn(seed, 2 + seed % 9, 1 + seed % 3)
    H, jumps = qutip.Qobj(H), [qutip.Qobj(J) for J in jumps]
    counted = sum(gain * qutip.sprepost(J, J.dag()) for gain, J in zip(a, jumps, strict=True))
    plain = sum(qutip.sprepost(J, J.dag()) for J in jumps)
    theirs = qutip.countstat_current_noise(
        qutip.liouvillian(H, jumps), [], I_ops=[counted], J_ops=[plain], sparse=False
    )
    ours = ld.cumulants(Lindblad(H, jumps, a), 3).cumulant.values
    assert ours == pytest.approx([np.ravel(one)[0] for one in theirs], 1e-7, 1e-9)


@pytest.mark.parametrize("levels", [60, pytest.param(150, marks=pytest.mark.slow)])
def test_a_thermal_oscillator_by_the_sparse_factorisation(levels):
    b = sparse.diags_array(np.sqrt(np.arange(1, levels)), offsets=1)
    model = Lindblad(b.T @ b, [2**0.5 * b, b.T], a=[1, 0], initial=0)
    truth = (1 - (9 - 8 * math.exp(0.05)) ** 0.5) / 2
    assert float(ld.exact(model, -0.05).psi) == pytest.approx(truth, 1e-6)
    driven = Lindblad(b + b.T, [2 * b], initial=0)  # a coherent state, which gives Poisson counts
    assert float(ld.exact(driven, -0.2).psi) == pytest.approx(math.expm1(0.2), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("initial", [None, 0])
def test_a_driven_cavity_whose_liouvillian_is_far_from_normal(initial):
    b = sparse.diags_array(np.sqrt(np.arange(1, 60)), offsets=1)
    found = ld.exact(Lindblad(2 * (b + b.T), [2 * b], initial=initial), -1)
    assert abs(found.psi - 4 * math.expm1(1)) < found.psi_err < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(8, 10), (9, 9)])  # on both sides of the dense factorisation
def test_independent_systems_add_up(levels):
    parts = [drawn(seed, n, 1) for seed, n in enumerate(levels)]
    (H, (J,), a), (other_H, (other_J,), other_a) = parts
    units = [np.eye(n) for n in levels]
    jumps = [np.kron(J, units[1]), np.kron(units[0], other_J)]
    model = Lindblad(np.kron(H, units[1]) + np.kron(units[0], other_H), jumps, [*a, *other_a])
    found = ld.cumulants(model, 3, s=-0.5)
    apart = sum(ld.cumulants(Lindblad(*one), 3, s=-0.5).cumulant for one in parts)
    assert (abs(found.cumulant - apart) < found.cumulant_err + 1e-9).all()
    assert found.reliable and (found.cumulant_err < 1e-6).all()


def test_several_observables_of_a_single_level():
    jumps = [2**0.5 * LOWER.T, LOWER, 0.5**0.5 * LOWER.T, 3**0.5 * LOWER]
    model = Lindblad(Z, jumps, a={"left": [1, -1, 0, 0], "right": [0, 0, 1, -1]})
    found = ld.exact(model, {"left": 0.3, "right": -0.2})
    A, B = 2 * math.exp(-0.3) + 0.5 * math.exp(0.2), math.exp(0.3) + 3 * math.exp(-0.2)
    assert float(found.psi) == pytest.approx(-3.25 + (0.75**2 + A * B) ** 0.5)
    slope = (2 * math.exp(-0.3) * B - A * math.exp(0.3)) / (2 * (0.75**2 + A * B) ** 0.5)
    assert [found.observable_left, found.observable_right] == pytest.approx([slope, -slope])
    joint = ld.cumulants(model, 2).cumulant
    assert float(joint[1, 1]) == pytest.approx(-float(joint[2, 0]))


def counts_by_matrix(H, jumps, t, most):
    """P(n) from the master equation resolved by the number of jumps, from level 0."""
    d, quiet = len(H), liouvillian(H, jumps, [1] * len(jumps), np.inf)
    gain = liouvillian(H, jumps, [1] * len(jumps), 0) - quiet
    whole = np.kron(np.eye(most), quiet) + np.kron(np.eye(most, k=-1), gain)
    return np.einsum("nii->n", linalg.expm(t * whole)[:, 0].reshape(most, d, d)).real


@pytest.mark.parametrize("levels", [2, 11])
def test_the_distribution_of_counts(levels):
    H, jumps, _ = drawn(1, levels)
    found = ld.distribution(Lindblad(H, jumps, initial=0), 0.7, [0, 1, 4, -1, 0.5])
    truth = np.log(counts_by_matrix(H, jumps, 0.7, 5)[[0, 1, 4]])
    assert found.log_p.values == pytest.approx([*truth, -np.inf, -np.inf], abs=1e-8)


def two_atoms(**more):
    """They decay together, so the singlet is dark, and no symmetric state ever reaches it."""
    return Lindblad(on(2, X, 0) + on(2, X, 1), [on(2, LOWER, 0) + on(2, LOWER, 1)], **more)


def test_a_dark_state_counts_only_if_the_initial_state_reaches_it():
    lower = 2**0.5 * np.eye(3, k=1)
    triplet = [top(lower + lower.T, [lower], [1], s) for s in (-1, 1)]
    assert ld.exact(two_atoms(), [-1, 1]).psi.values == pytest.approx([triplet[0], 0], abs=1e-11)
    assert ld.exact(two_atoms(initial=0), [-1, 1]).psi.values == pytest.approx(triplet)
    singlet = np.array([0, 1, -1, 0]) / 2**0.5
    assert ld.exact(two_atoms(initial=singlet), [-1, 1]).psi.values == pytest.approx(
        [0, 0], abs=1e-11
    )


def test_several_steady_states_give_a_kink_only_if_they_differ():
    with pytest.warns(ld.ReliabilityWarning, match="several steady states"):
        assert ld.cumulants(two_atoms(), 2).cumulant.isnull().all()
    twice = Lindblad(np.kron(np.eye(2), X), [np.kron(np.eye(2), 2 * LOWER)])
    assert ld.cumulants(twice, 3).cumulant.values == pytest.approx([2 / 3, 2 / 9, 2 / 27])


def blinking(weak):
    H = np.array([[0, 1, weak], [1, 0, 0], [weak, 0, 0]])
    return H, [2 * np.eye(3)[:, :1] @ np.eye(3)[1:2]], [1]


@pytest.mark.parametrize("weak", [1e-2, 1e-4, 3e-5])
def test_the_error_of_a_mean_covers_a_slow_mode(weak):
    """As the third level decouples, the atom is bright for 3/5 of the time."""
    found = ld.cumulants(Lindblad(*blinking(weak), initial=0), 2).sel(order=1)
    assert abs(found.cumulant - 0.4) < found.cumulant_err + 0.1 * weak**2 < 1e-3


@pytest.mark.slow
def test_estimate_waits_for_the_rare_jumps_of_a_nearly_dark_state():
    found = ld.estimate(Lindblad(*blinking(0.03), initial=0), 0.3, rtol=3e-3, seed=1)
    assert found.reliable and abs(found.psi - top(*blinking(0.03), 0.3)) < 4 * found.psi_err


def test_a_coupling_far_below_the_energies_still_counts():
    H = np.diag([0, 1e11, 1e11]) + np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    with pytest.warns(ld.ReliabilityWarning, match="leave an error"):
        found = ld.exact(Lindblad(H, [np.eye(3, k=-1) * [1, 0, 0], np.eye(3, k=2)], initial=0), -1)
    assert found.n_states == 3


def test_populations_and_other_means():
    atom = Lindblad(X, [2 * LOWER])
    assert ld.steady_state(atom).density.values == pytest.approx([5 / 6, 1 / 6])
    found = ld.exact(atom, 0, averages={"coherence": lambda x: (x[0] * x[1].conjugate()).imag})
    assert float(found.coherence) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((LOWER, [X]), "H is not Hermitian"),
        ((np.ones((2, 3)), [X]), "H must be square"),
        ((X, [X, np.eye(3)]), r"jumps\[1\] has the shape \(3, 3\), and H has \(2, 2\)"),
        ((X, []), "one or more operators"),
        ((X, [X * np.nan]), "not finite"),
        ((lambda t: X, [X]), "constant operator"),
        ((X, [X], [1, 2]), "one for each of the 1 jumps"),
        ((X, [X], 1, [1, 1]), "add up to 2"),
        ((X, [X], 1, np.diag([2, -1])), "negative eigenvalue"),
        ((X, [X], 1, 2), "initial must be an integer from 0 to 1"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ld.InputError, match=cause):
        Lindblad(*arguments)


def test_qutip_scipy_and_numpy_give_one_model_which_is_plain_data():
    qutip = pytest.importorskip("qutip", "5")
    model = Lindblad(qutip.sigmax(), [qutip.destroy(2)], initial=qutip.basis(2, 1))
    assert Lindblad(X, sparse.csr_matrix(LOWER), initial=1).describe() == model.describe()
    fields = json.loads(json.dumps(model.describe()))
    assert Lindblad.from_description(fields).describe() == model.describe()
    with pytest.raises(ld.InputError, match="superoperator"):
        Lindblad(qutip.liouvillian(qutip.sigmax()), [qutip.destroy(2)])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "levels"), [(1, 2), (2, 3), (3, 9)])
@pytest.mark.parametrize("initial", [None, 0])
def test_trajectories_have_the_right_mean_weight_with_any_guide(seed, levels, initial):
    model = Lindblad(*drawn(seed, levels, 3), initial)
    truth = math.exp(3 * ld.exact(model, -0.6, t=3).psi_finite)
    for guide in (None, ld.Guide(np.random.default_rng(seed).normal(0, 0.5, levels))):
        weights = np.exp(3 * ld.simulate(model, -0.6, 100, 3, 2000, t=3, guide=guide, seed=1).psi)
        error = float(weights.std()) / 2000**0.5
        assert abs(weights.mean() - truth) < 4 * error < 0.02 * truth


@pytest.mark.slow
@pytest.mark.parametrize("s", [-0.5, 0.01, 0.5])
def test_estimate_on_spins_and_its_rerun(s, tmp_path):
    found = ld.estimate(model := ring(5), s, rtol=3e-3, seed=1, max_seconds=300)
    assert found.reliable and abs(found.psi - ld.solve(model, s).psi) < 4 * found.psi_err
    ld.save(found, tmp_path / "spins.nc")
    assert ld.rerun(ld.load(tmp_path / "spins.nc")).psi == pytest.approx(float(found.psi))


@pytest.mark.slow
def test_estimate_finds_a_dark_state_only_if_it_is_reached():
    dark = ld.estimate(two_atoms(), 1, seed=1)
    assert dark.reliable and abs(dark.psi) < 1e-12
    bright = ld.estimate(model := two_atoms(initial=0), 1, seed=1)
    assert bright.reliable and abs(bright.psi - ld.exact(model, 1).psi) < 4 * bright.psi_err


@pytest.mark.slow
def test_the_population_along_a_trajectory_and_the_biased_rate_of_jumps():
    excited = ld.trajectory(Lindblad(X, [2 * LOWER]), 0, 4000, seed=1).state.sel(site=1)
    blocks = excited.values[1:][: len(excited) // 40 * 40 - 40].reshape(40, -1).mean(axis=1)
    assert abs(blocks.mean() - 1 / 6) < 4 * blocks.std() / 40**0.5
    biased = ld.biased(Lindblad(X, [2 * LOWER]), -1.5, seed=1)
    assert abs(biased.observable - 2 / 3 * math.exp(0.5)) < 4 * biased.observable_err


@pytest.mark.parametrize(
    ("levels", "drive", "kerr", "variance", "reliable"),
    [(60, 3.68, 1 / 8, 23.27848, True), (80, 4.5, 1 / 12, 11.215, False)],
)
def test_a_rare_phase_of_a_kerr_resonator(levels, drive, kerr, variance, reliable):
    """The variances are from extended precision. Rounding changes the weight of the rare phase."""
    a = np.diag(np.sqrt(np.arange(1, levels)), 1)
    H = -3 * a.T @ a + kerr / 2 * a.T @ a.T @ a @ a + drive * (a + a.T)
    with warnings.catch_warnings(record=True, action="always") as said:
        found = ld.cumulants(model := Lindblad(H, [a], initial=0), 2).sel(order=2)
        ld.exact(model, 0)
    assert abs(found.cumulant - variance) < found.cumulant_err
    assert found.reliable == reliable
    assert sum("mix so slowly" in str(one.message) for one in said) == 2 * (not reliable)
