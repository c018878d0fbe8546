"""Models back from the plain data that `Model.describe` gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ldtools import checks
from ldtools.dynamics.chain import Chain
from ldtools.dynamics.lattice import Lattice
from ldtools.dynamics.model import Model
from ldtools.dynamics.rules import Rule
from ldtools.errors import InputError


def from_description(description: Mapping[str, Any]) -> Model:
    fields = dict(description)
    kind = checks.choice("kind of model", fields.pop("kind", None), ["chain", "lattice", "process"])
    if kind == "process":
        raise InputError("a Process is code, and cannot be rebuilt from its description")
    if kind == "lattice":
        fields["rules"] = [checks.call("a rule", Rule, rule) for rule in fields.get("rules", [])]
        return checks.call("a lattice", Lattice, fields)
    if "jumps" in fields:
        source, target, rate, a = np.reshape(fields.pop("jumps"), (-1, 4)).T
        where, n = (source.astype(int), target.astype(int)), len(fields["b"])
        fields["rates"] = sparse.coo_array((rate, where), shape=(n, n))
        fields["a"] = sparse.coo_array((a, where), shape=(n, n))
    return checks.call("a chain", Chain, fields)
