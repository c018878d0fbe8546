"""`ld.simulate`."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import psutil
import xarray as xr

from ldtools import checks
from ldtools.checks import Array
from ldtools.dynamics.compiled.population import escape_and_excess
from ldtools.dynamics.compiled.systems import tilted
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.model import Model
from ldtools.errors import InputError, ReliabilityWarning
from ldtools.methods.registry import build_scheme
from ldtools.methods.schemes.scheme import Scheme
from ldtools.runs import grid
from ldtools.runs.execution import Workers
from ldtools.runs.progress import progress_bar
from ldtools.runs.provenance import provenance, settle_seed
from ldtools.runs.tasks import Batch
from ldtools.variables import described

_JUMPS_PER_BATCH = 2e7
_BATCHES_PER_WORKER = 8


def simulate(
    model: Model,
    s: Any,
    N_c: Any,
    T: float,
    realizations: int | Iterable[int] = 1,
    *,
    scheme: str | Scheme = "weighted",
    seed: int | None = None,
    L: Any = None,
    t: Any = None,
    guide: Guide | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run a cloning scheme; `psi` is (1/t) log of the population's growth up to each time t.

    `L`, `s` and `N_c` are each a number or a sequence. `realizations` is how many, or a list of
    their numbers. `t` gives the times to record: by default 100, evenly spaced up to `T`.
    Further keywords are options of the scheme. A realization's numbers depend on `seed` and on its
    own coordinates, never on the workers or on the rest of the grid.

    >>> import ldtools as ld
    >>> ld.simulate(ld.model("contact", L=6), -0.1, [20, 50], T=10, realizations=3).psi.dims
    ('N_c', 'realization', 't')
    """
    algorithm = build_scheme(scheme, options)
    axes, models = grid.sized(model, L)
    axes["s"] = grid.s_axis(s)
    clones = partial(checks.integer, low=algorithm.fewest_clones, high=algorithm.most_clones)
    axes["N_c"] = grid.axis("N_c", N_c, clones)
    numbers, times, seed = _numbers(realizations), _times(T, t), settle_seed(seed)
    if not isinstance(guide, Guide | None):
        raise TypeError(f"guide must come from ld.learn_guide, not be {guide!r:.60}")
    if guide is not None and not algorithm.takes_guide:
        raise InputError(f"the scheme {algorithm.name} takes no guide; weighted does")
    whole = [
        Batch(models[point.get("L")], algorithm, guide, times.ravel(), seed, point, ())
        for point in grid.points(axes)
    ]
    with Workers(workers, executor) as pool:
        _check_feasible(whole, len(numbers), pool.count)
        results = _run(whole, numbers.tolist(), pool, progress)
    ds = _dataset(results, axes | {"realization": numbers}, times, algorithm)
    ds.attrs = provenance(
        "simulate",
        models,
        scheme=scheme if isinstance(scheme, str) else algorithm.name,
        options=_options(algorithm),
        guide=guide and guide.describe(),
        seed=str(seed),
    )
    _warn_if_frozen(whole, results["jumps"])
    return described(ds, algorithm.descriptions)


def _numbers(realizations: Any) -> Array:
    if isinstance(realizations, Iterable) and np.ndim(realizations):  # type: ignore[arg-type]
        return grid.axis("realizations", realizations, partial(checks.integer, low=0))
    return np.arange(checks.integer("realizations", realizations, 1, 1e9))


def _times(T: float, t: Any) -> Array:
    T = grid.rounded(checks.positive("T", T))
    times = grid.t_axis(np.linspace(T / 100, T, 100) if t is None else t)
    if times.max() > T:
        raise InputError(f"t={times.max():g} is later than T={T:g}")
    return times


def _options(scheme: Scheme) -> dict[str, Any]:
    return dataclasses.asdict(scheme) if dataclasses.is_dataclass(scheme) else vars(scheme)


def _check_feasible(whole: list[Batch], n_realizations: int, n_workers: int) -> None:
    """Build every system, so that a bad s is refused before any work, and count the memory."""
    largest = 0
    for batch in whole:
        system = batch.scheme.adapt(tilted(batch.model, batch.point["s"], batch.guide))
        clone = system.encode(batch.model.starts[:1]).nbytes + 8 * (system.n_sums + 8)
        largest = max(largest, clone * batch.point["N_c"])
    n_runs = len(whole) * n_realizations
    needed = largest * min(n_workers, n_runs) + 16 * n_runs * len(whole[0].times)
    if needed > (available := psutil.virtual_memory().available):
        raise InputError(
            f"this needs {needed / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB is free: "
            "lower N_c, realizations or workers"
        )


def _batches(whole: list[Batch], numbers: list[int], n_workers: int) -> Iterator[Batch]:
    """Large enough to hide the cost of a task, small enough to keep every worker busy."""
    fair = math.ceil(len(whole) * len(numbers) / (_BATCHES_PER_WORKER * n_workers))
    for batch in whole:
        system = tilted(batch.model, batch.point["s"], batch.guide)
        jumps = batch.point["N_c"] * batch.times[-1] * system.places * system.fastest
        length = max(1, int(min(fair, _JUMPS_PER_BATCH / jumps)))
        for k in range(0, len(numbers), length):
            yield dataclasses.replace(batch, realizations=tuple(numbers[k : k + length]))


def _run(
    whole: list[Batch], numbers: list[int], pool: Workers, progress: bool | None
) -> dict[str, Array]:
    """Each variable as (point, realization) or (point, realization, t)."""
    row = {id(batch.point): k for k, batch in enumerate(whole)}
    column = {number: k for k, number in enumerate(numbers)}
    results: dict[str, Array] = {}
    with progress_bar(len(whole) * len(numbers), " runs", progress) as bar:
        for batch, found in pool.run(_batches(whole, numbers, pool.count)):
            first = column[batch.realizations[0]]
            for name, values in found.items():
                if name not in results:
                    shape = (len(whole), len(numbers), *values.shape[1:])
                    results[name] = np.empty(shape, values.dtype)
                results[name][row[id(batch.point)], first : first + len(values)] = values
            bar.update(len(batch.realizations))
    return results


def _dataset(
    results: dict[str, Array], axes: grid.Axes, times: Array, scheme: Scheme
) -> xr.Dataset:
    variables = {}
    for name, values in results.items():
        own = axes | {"t": times} if values.ndim == 3 else axes
        if name in scheme.dims:
            own = axes | {scheme.dims[name]: np.arange(values.shape[-1])}
        dims = [dim for dim, labels in own.items() if labels.ndim]
        variables[name] = (dims, values.reshape([len(own[dim]) for dim in dims]))
    return xr.Dataset(variables, grid.coordinates(axes | {"t": times}))


def _warn_if_frozen(whole: list[Batch], jumps: Array) -> None:
    """At a large s the tilted rates vanish, and clones stay where they started, right or wrong."""
    for batch, made in zip(whole, jumps, strict=True):
        if made.any():
            continue
        plain, _ = escape_and_excess(tilted(batch.model, 0.0), batch.model.starts[:1])
        if plain[0] * batch.times[-1] > 5:
            warnings.warn(
                f"at s={batch.point['s']:g} no clone ever left the initial state, so psi is only "
                "that state's decay rate, and the true value may be higher: use ld.estimate",
                ReliabilityWarning,
                stacklevel=3,
            )
