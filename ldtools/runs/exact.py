"""`ld.exact`."""

from typing import Any

import xarray as xr

from ldtools.dynamics.compiled.explore import explore
from ldtools.dynamics.model import Model
from ldtools.methods.spectrum.finite_time import log_generating_function
from ldtools.methods.spectrum.solution import solve
from ldtools.runs import grid
from ldtools.runs.provenance import provenance
from ldtools.variables import described


def exact(model: Model, s: Any, *, L: Any = None, t: Any = None) -> xr.Dataset:
    """ψ(s) by diagonalisation, over the states that the model reaches from its first start.

    Gives `psi`, `observable` (−ψ′), `susceptibility` (ψ″), `gap` and `n_states`. With times `t`, also
    `psi_finite` = (1/t) log ⟨e^{−sO}⟩, which is what `simulate` estimates.

    >>> import ldtools as ld
    >>> round(float(ld.exact(ld.model("contact", L=6), s=-0.1).psi), 8)
    0.81307741
    """
    axes, models = grid.sized(model, L)
    axes["s"] = grid.s_axis(s)
    times = None if t is None else grid.t_axis(t)
    rows: list[Any] = []
    for one in models.values():
        _, network = explore(one)
        for bias in axes["s"].ravel().tolist():
            solution, gap = solve(network, bias)
            names = ("psi", "observable", "susceptibility")
            row = {name: getattr(solution, name) for name in names}
            row |= {"gap": gap, "n_states": network.size}
            if times is not None:
                log_Z = log_generating_function(network, bias, times.ravel())
                row["psi_finite"] = log_Z.reshape(times.shape) / times
            rows.append(row)
    ds = grid.gather(axes, rows, {"psi_finite": ("t",)})
    ds = ds if times is None else ds.assign_coords(grid.coordinates({"t": times}))
    return described(ds.assign_attrs(provenance("exact", models)))
