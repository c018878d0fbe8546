"""ψ of networks, against closed forms and against matrices that are built here."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ldtools_reactions import Reactions

import ldtools as ld
from ldtools.cli.main import main

GENE = "make: -> M; 2\nlose: M -> ; 4*M\nM = 0"
BURSTS = """on: Off => On; 0.2*Off \n off: On => Off; On \n make: On => On + M; 20*On
lose: M => ; M \n Off = 1; On = 0; M = 0"""
SCHLOGL = """up: 2 X => 3 X; 0.015*X*(X - 1) \n down: 3 X => 2 X; X*(X - 1)*(X - 2)/60000
make: => X; 200 \n lose: X => ; 3.5*X \n X = 80"""


def drawn(seed, n_reactions, molecules=4):
    """A closed network of three species: its model, and its ψ from a matrix of its own."""
    rng, names, lines, laws = np.random.default_rng(seed), "ABC", [], []
    for k in range(n_reactions):
        used, made = rng.integers(3, size=(2, 1 + (k > 2) * rng.integers(2)))
        used, made = (used, made) if k > 2 else ([k], [(k + 1) % 3])
        c, hindering = round(rng.uniform(0.3, 2), 3), rng.integers(3) if seed % 2 and k % 2 else -1
        factors = [f"({names[x]} - {list(used[:n]).count(x)})" for n, x in enumerate(used)]
        law = "*".join([str(c), *factors]) + f"/(1 + {names[hindering]}^2)" * bool(hindering >= 0)
        left, right = (" + ".join(names[x] for x in side) for side in (used, made))
        lines.append(f"r{k}: {left} => {right}; {law}")
        laws.append((c, np.bincount(used, None, 3), np.bincount(made, None, 3), hindering))
    a, b = rng.uniform(-1, 1, n_reactions), rng.uniform(-0.2, 0.2)
    text = "\n".join([*lines, f"A = {molecules}; B = 0; C = 0"])
    model = Reactions(text, {f"r{k}": x for k, x in enumerate(a)}, {"A*B": b})
    states = [x for x in itertools.product(range(molecules + 1), repeat=3) if sum(x) == molecules]

    def psi(s):
        matrix = np.diag([-s * b * x[0] * x[1] for x in states])
        for (i, x), (k, (c, used, made, hindering)) in itertools.product(
            enumerate(states), enumerate(laws)
        ):
            rate = (
                c * math.prod(map(math.perm, x, used)) / (1 + x[hindering] ** 2 * (hindering >= 0))
            )
            if rate:
                matrix[i, states.index(tuple(x - used + made))] += rate * math.exp(-s * a[k])
                matrix[i, i] -= rate
        return np.linalg.eigvals(matrix).real.max()

    return model, psi


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(3, 30), st.floats(-1, 1))
def test_exact_on_drawn_networks(seed, n_reactions, s):
    model, psi = drawn(seed, n_reactions)
    assert float(ld.solve(model, s).psi) == pytest.approx(psi(s), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n_reactions", [3, 7, 8, 11, 12, 40])  # with b, around 8 and 12 terms
@pytest.mark.parametrize("seed", [10, 11])  # mass action, and other laws
def test_cloning_on_drawn_networks(seed, n_reactions):
    model, psi = drawn(seed, n_reactions)
    ld.testing.check_model(model, T=10)
    found = ld.estimate(model, -0.5, rtol=0, atol=1e-3, seed=1)
    assert found.reliable and abs(found.psi - psi(-0.5)) < 4 * found.psi_err


@pytest.mark.slow
def test_unbounded_counts_and_where_psi_is_infinite():
    model = Reactions(GENE, a={"make": 1}, b={"M": 0.5})
    found, s = ld.exact(model, [-2, 0, 1]), np.array([-2, 0, 1])
    assert (abs(found.psi - (2 * np.exp(-s) * 4 / (4 + s / 2) - 2)) <= found.psi_err).all()
    assert (found.psi_err < 1e-9).all()
    with pytest.warns(ld.ReliabilityWarning, match="ψ is infinite"):
        assert ld.solve(model, -8.1).psi == np.inf


def test_a_network_without_any_count_is_a_poisson_process():
    assert float(ld.exact(Reactions("=> P; 3"), 1).psi) == pytest.approx(3 * math.expm1(-1))


def test_several_observables_and_the_entropy_production_of_a_motor():
    text = "step: A -> B; 3*A - 0.5*B\nburn: B -> A; 2*B - 0.1*A\nA = 2; B = 0"
    model = Reactions(text, a={"step": {"steps": 1}, "burn": {"fuel": 1}})
    means = ld.exact(model, {})
    current = 2 * (3 * 2 - 0.5 * 0.1) / 5.6
    assert [means.observable_steps, means.observable_fuel] == pytest.approx([current] * 2)
    entropy = ld.exact(ld.entropy_production(model), [0, 0.3, 0.7, 1])
    assert entropy.psi.values == pytest.approx(entropy.psi.values[::-1], abs=1e-11)
    assert float(entropy.observable[0]) == pytest.approx(current * math.log(3 * 2 / 0.05))
    with pytest.raises(ld.InputError, match="lose has no reverse"):
        ld.entropy_production(Reactions("lose: A => B; A\nA = 1"))


def test_both_wells_of_a_bistable_network_are_starts():
    model = Reactions(SCHLOGL)
    roots = np.sort(np.roots([-1 / 60000, 0.015 + 3 / 60000, -3.515 - 2 / 60000, 200]))
    assert min(abs(x[0] - roots[2]) for x in model.extreme_states(model.starts[0])) < 2


@pytest.mark.slow
@pytest.mark.parametrize(("start", "s"), [(80, -0.002), (570, 0.001)])
def test_a_bistable_network_finds_the_phase_that_it_does_not_start_in(start, s):
    model = Reactions(SCHLOGL, parameters={"X": start})
    x = np.arange(1500.0)
    up, down = 200 + 0.015 * x * (x - 1), 3.5 * x + x * (x - 1) * (x - 2) / 60000
    across = np.diag(math.exp(-s) * np.sqrt(up[:-1] * down[1:]), -1)
    truth = np.linalg.eigvalsh(across - np.diag(up + down))[-1]
    assert float(ld.exact(model, s, gap=False).psi) == pytest.approx(truth, rel=1e-8)
    found = ld.estimate(model, s, rtol=1e-3, seed=1, max_seconds=300)
    assert found.reliable and abs(found.psi - truth) < 4 * found.psi_err


@pytest.mark.slow
def test_bursts_of_a_gene_rerun_from_an_archive_and_give_histories(tmp_path):
    model, s = Reactions(BURSTS, a={"make": 1}), -0.1
    truth = np.linalg.eigvals([[-0.2, 0.2], [1, -1 + 20 * math.expm1(-s)]]).max()
    found = ld.estimate(model, s, seed=1)
    assert found.reliable and abs(found.psi - truth) < 4 * found.psi_err + 1e-12
    ld.save(found, tmp_path / "bursts.nc")
    assert ld.rerun(ld.load(tmp_path / "bursts.nc")).psi == found.psi
    history = ld.trajectory(model, s, 5, seed=1).swap_dims(site="species").state
    assert (history.sel(species="On") + history.sel(species="Off") == 1).all()
    biased, exact = ld.biased(model, s, seed=1), ld.exact(model, s)
    assert (abs(biased.density - exact.density) < 4 * biased.density_err).all()


@pytest.mark.slow
def test_a_reaction_waits_for_its_reactants_and_a_negative_rate_is_named():
    model = Reactions("pair: 2 A => ; A^2\nlose: A => ; 0.1\nA = 3")
    assert model.explore(model.starts[0])[0].min() == 0
    with pytest.raises(ld.SimulationError, match=r"the rate of fill gives -0\.5 at the counts \[3"):
        ld.simulate(Reactions("fill: => A; 2.5 - A\nA = 0"), 0, 4, 50, seed=1)


def test_the_command_takes_a_file(tmp_path, capsys):
    (path := tmp_path / "gene.ant").write_text(GENE.replace("2", "k") + "\nk = 2")
    main(["solve", str(path), "a=make", "k=3", "-s", "1", "--json"])
    assert str(round(3 * math.expm1(-1), 9))[:-1] in json.dumps(json.loads(capsys.readouterr().out))


@pytest.mark.slow
def test_quick_reactions_that_balance_are_no_phase():
    """At large counts the third hides the flows of the others. This is a Brusselator."""
    text = """x: -> X; 0.3 - X \n y: -> Y; 0.9 - 0.05*Y \n X = 4; Y = 10
    swap: 2 X + Y -> 3 X; X*(X - 1)*Y/9 - X*(X - 1)*(X - 2)/9"""
    model, n = Reactions(text, a={"y": 1}), 56
    assert np.max(model.extreme_states(model.starts[0])) < n
    W = np.zeros((n, n, n, n))
    for x, y in np.ndindex(n, n):
        pairs = x * (x - 1) / 9
        rates = {(1, 0): 0.3, (-1, 0): x, (0, 1): 0.9, (0, -1): 0.05 * y}
        for (i, j), rate in (rates | {(1, -1): pairs * y, (-1, 1): pairs * (x - 2)}).items():
            if 0 <= x + i < n and 0 <= y + j < n:
                W[x + i, y + j, x, y] += rate
                W[x, y, x, y] -= rate
    W[0, 0] = 1
    law = np.linalg.solve(W.reshape(n * n, -1), np.eye(1, n * n)[0]).reshape(n, n)
    current = 0.9 - 0.05 * (law @ np.arange(n)).sum()
    assert ld.cumulants(model, 1).cumulant.item() == pytest.approx(current, rel=1e-7)
