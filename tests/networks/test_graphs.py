"""Rules on any network."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ldtools as ld
from ldtools.cli.main import main
from ldtools.core.guides.family import families_of
from ldtools.core.population import wander
from ldtools.core.tilted import Tilted
from ldtools.jit.random import stream
from tests.drawn import graphs

CONTACT = [ld.Rule("1", "0"), ld.Rule("0", "1", 0.1), ld.Rule("10", "11", 1.75)]
SEEDS = st.integers(0, 2**32 - 1)


def contact(graph, **more):
    return ld.Graph(graph, CONTACT, initial=np.ones(len(graph)), **more)


def test_the_contact_process_on_a_ring_gives_the_values_of_the_lattice():
    found = ld.exact(contact(nx.cycle_graph(10)), [-0.3, 0.4])
    truth = ld.exact(ld.model("contact", L=10), [-0.3, 0.4])
    for name in ("psi", "observable", "density", "gap"):
        np.testing.assert_allclose(found[name], truth[name], rtol=1e-8)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SEEDS, st.floats(-1, 1))
def test_random_rules_against_a_brute_force(seed, s):
    recipe = graphs.recipe(np.random.default_rng(seed), (5, 7))
    assert ld.solve(recipe.build(), s).psi == pytest.approx(recipe.table().psi(s), abs=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SEEDS)
def test_the_kernel_and_the_fit_have_the_rates_of_the_listed_jumps(seed):
    model = graphs.recipe(rng := np.random.default_rng(seed), (10, 40)).build()
    for blank in families_of("graph")[0].refinements(model):
        guide = blank.with_weights(rng.normal(0, 0.2, len(blank.weights)))
        process = Tilted(model, 0.3, guide)
        states = wander(process.propagator, model.starts[[0] * 8], 30, stream(seed))
        source, channel, rate, a, b = model.jumps_from(states)
        log_g = process.log_guide(states)
        gain = process.log_guide(model.after(states[source], channel)) - log_g[source]
        energy = np.bincount(source, rate * np.expm1(gain - 0.3 * a), 8) - 0.3 * b
        moves = process.moves(states)
        for found in (process.rates(states)[1], moves.local_energy(guide.weights)):
            np.testing.assert_allclose(found, energy, 1e-9, 1e-9)
        np.testing.assert_allclose(moves.counts @ moves.owns @ guide.weights, log_g, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_cloning_against_the_matrix_exponential(seed):
    model = graphs.recipe(np.random.default_rng(seed), (6, 8)).build()
    assert (ld.testing.check_model(model, T=5).psi_err < 0.01).all()


@pytest.mark.slow
def test_guided_cloning_with_moves_of_two_nodes():
    rules = [ld.Rule("10", "01"), ld.Rule("11", "00", 0.3), ld.Rule("0", "1", 0.5, a=0)]
    model = ld.Graph(nx.wheel_graph(9), rules, initial={0: 1})
    found = ld.estimate(model, -0.3, rtol=1e-3, seed=1)
    assert found.reliable and "no guide" not in found.guided_by.item()
    assert abs(found.psi - ld.exact(model, -0.3).psi) < 4 * found.psi_err


def test_every_way_to_give_a_network():
    graph = nx.DiGraph([("a", "b", {"w": 2}), ("b", "c", {"w": 0.5}), ("c", "a", {"w": 1})])
    matrix = nx.to_numpy_array(graph, weight="w")
    table = pd.DataFrame(matrix, list("abc"), list("abc"))[list("cab")]
    listed = {"edges": list(graph.edges(data="w")), "directed": True}
    weighted = contact(graph, weight="w")
    for other in (table, listed):
        assert ld.Graph(other, CONTACT, initial="111").describe() == weighted.describe()
    psi = ld.exact(weighted, 0.2).psi.item()
    for other in (matrix, matrix.tolist(), sparse.dok_array(matrix)):
        assert ld.exact(ld.Graph(other, CONTACT, initial="111"), 0.2).psi == pytest.approx(psi)
    assert ld.exact(contact(graph), 0.2).psi == ld.exact(contact(matrix > 0), 0.2).psi != psi


def test_an_edge_acts_from_its_tail_to_its_head():
    graph = {"edges": [("source", "sink", 3.0)], "directed": True}
    rules = [ld.Rule("10", "11"), ld.Rule("1", "0", [0, 1])]
    found = ld.exact(ld.Graph(graph, rules, initial={"source": 1}), 0)
    assert found.density.sel(site="sink") == pytest.approx(3 / 4)


def test_results_carry_the_labels_and_rerun_from_a_file(tmp_path):
    model = contact(graph := nx.grid_2d_graph(2, 2))
    found = ld.exact(model, 0.1, correlations=True)
    assert found.site.values.tolist() == found.other_site.values.tolist() == list(map(str, graph))
    ld.save(found, tmp_path / "found.nc")
    xr.testing.assert_allclose(ld.rerun(ld.load(tmp_path / "found.nc")), found)


def test_a_rate_that_is_a_function_is_plain_data(tmp_path):
    rules = [ld.Rule("0", "1", lambda n: 0.1 + n[1] ** 2), ld.Rule("1", "0")]
    model = ld.Graph(nx.star_graph(4), rules, initial="00000")
    ld.save(runs := ld.simulate(model, 0.2, 10, 2, seed=1), tmp_path / "runs.nc")
    xr.testing.assert_equal(ld.rerun(ld.load(tmp_path / "runs.nc")), runs)


@pytest.mark.slow
def test_a_hub_needs_no_large_table():
    """Without a bias, a leaf beside a hub that stays at 1 is a system of two states."""
    n = 5000
    rules = [ld.Rule("10", "11", 2.0), ld.Rule("1", "0", np.arange(n + 1) > 0, a=0)]
    model = ld.Graph(nx.star_graph(n), rules, initial={0: 1})
    runs = ld.simulate(model, 1e-3, 1, 2.0, 400, t=2.0, seed=1)
    infections = n * (2 / 3 * 2 + 4 / 9 * (1 - np.exp(-6)))
    error = runs.psi.std("realization") / 400**0.5
    assert abs(runs.psi.mean() - np.expm1(-1e-3) * infections / 2) < 4 * error < 0.01
    with pytest.raises(ld.InputError, match="more than"):
        ld.exact(model, 0.1)


def test_named_observables_and_the_entropy():
    flips = [
        ld.Rule("0", "1", [2, 0, 0, 0.1], {"in": 1}),
        ld.Rule("1", "0", [1, 0, 0, 1], {"in": -1}),
    ]
    model = ld.Graph(nx.path_graph(4), [*flips, ld.Rule("10", "01", a={"hops": 1})], initial="0000")
    found = ld.exact(model, {"in": 0.7, "hops": 0})
    assert found.psi == pytest.approx(0, abs=1e-12) and found.observable_hops > 0
    entropy = ld.exact(ld.entropy_production(model), [0.2, 0.8]).psi.values
    assert entropy[0] == pytest.approx(entropy[1]) and entropy[0] < -0.01


def test_a_study_file(tmp_path):
    (tmp_path / "study.toml").write_text(
        'output = "found.nc"\n[grid]\ns = [0.2]\n[solve]\n[model]\nkind = "graph"\n'
        'edges = [[0, 1], [1, 2], [2, 0]]\ninitial = "111"\n'
        'rules = [{before = "1", after = "0"}, {before = "0", after = "1", rate = 0.1},'
        '{before = "10", after = "11", rate = 1.75}]\n'
    )
    main(["run", str(tmp_path / "study.toml")])
    truth = ld.exact(ld.model("contact", L=3), 0.2).psi.item()
    assert ld.load(tmp_path / "found.nc").psi.item() == pytest.approx(truth)


@pytest.mark.slow
def test_averages_and_a_history_on_other_processes():
    model = ld.Graph(nx.wheel_graph(7), CONTACT, initial={0: 1}, b={"11": 0.2})
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = ld.biased(model, 0.1, seed=1, executor=pool)
    truth = ld.exact(model, 0.1)
    for name in ("observable", "density"):
        assert (abs(found[name] - truth[name]) < 4 * found[f"{name}_err"]).all()
    assert ld.trajectory(model, 0.1, 5, seed=1).sizes["site"] == 7


@pytest.mark.parametrize(
    ("graph", "rule", "cause"),
    [
        (np.eye(3), CONTACT[0], "edge to itself"),
        (np.ones((3, 2)), CONTACT[0], "square adjacency matrix"),
        (-nx.to_numpy_array(nx.path_graph(3)), CONTACT[0], "weights of edges"),
        (nx.path_graph(4), CONTACT[0], "each of the 4 nodes"),
        (nx.empty_graph(2**16 + 1), CONTACT[0], "65536 nodes"),
        ({"edges": [(0, 5)], "nodes": range(3)}, CONTACT[0], "not among the nodes"),
        (nx.path_graph(3), ld.Rule("110", "111"), "one digit for a node"),
        (nx.path_graph(3), ld.Rule("10", "01", [1, 2, 3]), "one number"),
        (nx.path_graph(3), ld.Rule("0", "1", at=0), "rate for each node"),
        (nx.path_graph(3), ld.Rule("10", "01", isotropic=True), "each ordered pair"),
        (nx.path_graph(3), ld.Rule("0", "1", lambda n: n[1] - 1), r"is -1 at n=\[1, 0\]"),
        (nx.path_graph(3), ld.Rule("0", "1", lambda n: n[2]), "fails at n="),
    ],
)
def test_bad_input(graph, rule, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.Graph(graph, [rule], initial="010")


def test_a_missing_weight_is_not_taken_for_1():
    with pytest.raises(ld.InputError, match="no attribute 'w'"):
        contact(nx.path_graph(3), weight="w")
