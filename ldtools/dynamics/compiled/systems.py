"""From any model to the system that kernels run."""

import functools
import math
from typing import Any

import numpy as np

from ldtools.dynamics.chain import Chain
from ldtools.dynamics.compiled.chain import chain_system
from ldtools.dynamics.compiled.jit import Function
from ldtools.dynamics.compiled.lattice import lattice_system
from ldtools.dynamics.compiled.lockstep import DRAWS
from ldtools.dynamics.compiled.process import process_system
from ldtools.dynamics.guide import Guide
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.dynamics.process import Process
from ldtools.errors import InputError

_BUILDERS: dict[type, Function] = {
    Chain: chain_system,
    Lattice: lattice_system,
    Process: process_system,
}


class Overflow(InputError):
    """Rates too large for a float, by the bias or by the guide."""


@functools.lru_cache(maxsize=32)
def tilted(model: Model, s: float, guide: Guide | None = None) -> Any:
    if guide is not None:
        guide.check_fits(model)
    build = next(build for kind, build in _BUILDERS.items() if isinstance(model, kind))
    with np.errstate(over="ignore", invalid="ignore"):
        system = build(model, s, guide)
    if not isinstance(model, Process) and not math.isfinite(system.bound * DRAWS):
        raise Overflow(f"at s={s:g} the tilted rates, or s·b, overflow")
    return system
