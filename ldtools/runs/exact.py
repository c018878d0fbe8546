"""`ld.exact`."""

from typing import Any

import xarray as xr

from ldtools.dynamics.compiled.explore import explore
from ldtools.dynamics.model import Model
from ldtools.methods.spectrum.solution import solve
from ldtools.runs import grid
from ldtools.runs.provenance import provenance
from ldtools.variables import described


def exact(model: Model, s: Any, *, L: Any = None) -> xr.Dataset:
    """ψ(s) by diagonalisation, over the states that the model reaches from its first start.

    Gives `psi`, `observable` (−ψ′), `susceptibility` (ψ″), `gap` and `n_states`.

    >>> import ldtools as ld
    >>> round(float(ld.exact(ld.model("contact", L=6), s=-0.1).psi), 8)
    0.81307741
    """
    axes, models = grid.sized(model, L)
    axes["s"] = grid.s_axis(s)
    rows: list[Any] = []
    for one in models.values():
        _, network = explore(one)
        for bias in axes["s"].ravel().tolist():
            solution, gap = solve(network, bias)
            names = ("psi", "observable", "susceptibility")
            row = {name: getattr(solution, name) for name in names}
            rows.append(row | {"gap": gap, "n_states": network.size})
    return described(grid.gather(axes, rows).assign_attrs(provenance("exact", models)))
