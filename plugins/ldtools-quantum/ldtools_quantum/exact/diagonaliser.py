"""Solve a `Lindblad` at each s, and say what is in doubt."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ldtools import toolkit as tk
from ldtools_quantum.exact.finite_time import log_generating_function
from ldtools_quantum.exact.spectrum import Spectrum
from ldtools_quantum.model import Lindblad
from ldtools_quantum.reachable import reached

_ROUGH, _ROUNDING = 1e-5, 1e-10  # beside ψ or the rates
_SPOILT = 0.01  # the relative error of a cumulant
_FAINT = 1e-13  # an amplitude that rounding could have made


class Diagonaliser:
    def __init__(self, model: Lindblad, most: int) -> None:
        self._model, self._system = model, reached(model)
        if self._system.levels**2 > most:
            raise tk.Unsupported(
                f"this model reaches {self._system.levels} levels, and exact can hold the density "
                f"matrix of {math.isqrt(most)}: make it smaller, or use estimate"
            )
        self.jumps = 8 * self._system.levels**2

    def reaches(self, state: np.ndarray) -> bool:
        return True

    def solve(
        self, s: float, read: Callable[..., dict[str, Any]] | None = None, times: Any = None
    ) -> tk.Solved:
        model, spectrum = self._model, Spectrum(self._model, self._system, s)
        if len(model.initial.probabilities) < spectrum.n_states and spectrum.amplitude < _FAINT:
            raise tk.Unsupported(
                f"at s={s:g} the initial state has so little part in the eigenvector of "
                f"{spectrum.psi:.6g} that a symmetry may exclude it: if none does, omit initial"
            )
        states = spectrum.states if read else model.starts
        row: dict[str, Any] = {"psi": spectrum.psi, "psi_err": (error := spectrum.error)}
        row |= read(spectrum, states) if read else {}
        rates = abs(spectrum.psi) + 1e-2 * (abs(model.total_rate).max() or 1.0)
        order = len(row["cumulant"]) if "cumulant" in row else 2 * ("susceptibility" in row)
        errors, doubtful = _errors(spectrum, order, abs(model.a)) if order else (None, 0)
        if "cumulant" in row:
            row["cumulant_err"] = errors
        elif read and model.projection_of:
            for name, a in vars(model.projection_of)["named"].items():
                row[f"observable_{name}"] = math.nan if spectrum.kinked else spectrum.mean_of(a)
        if times is not None:
            row["psi_finite"] = log_generating_function(model, s, times) / times
            row["psi_finite_err"] = _ROUNDING * (rates + 1 / times) + 100 * spectrum.rounding
        possible = {
            f"at s={s:g} several steady states have the same ψ, to 1e-11 of the fastest rate, and "
            "the derivatives that differ between them are NaN: start in one of them, or take s to "
            "one side": spectrum.kinked,
            f"at s={s:g} the eigenvectors leave an error of {error:.1g} in ψ": error
            > _ROUGH * rates,
            f"at s={s:g} some states mix so slowly that rounding may spoil the derivatives of ψ, "
            f"from order {doubtful} on: take a smaller system, or s further from the "
            "transition": doubtful > 0,
        }
        return tk.Solved(row, spectrum, states, list(filter(possible.get, possible)))  # type: ignore[arg-type]


def _errors(spectrum: Spectrum, order: int, sizes: np.ndarray) -> tuple[np.ndarray, int]:
    """Of the cumulants, and the first order that is in doubt, or 0. Their terms may cancel."""
    orders, cumulants = 1 + np.arange(order), np.array(spectrum.cumulants(order))
    terms = abs(spectrum.mean_of(sizes)) * sizes.max() ** (orders - 1) + abs(cumulants)
    relative, missed = _ROUNDING + spectrum.vector_error, spectrum.cumulant_errors(order)
    rounding = 2.0**orders * (relative * terms + spectrum.error)
    return missed + rounding, min(orders[missed > _SPOILT * terms + rounding], default=0)
