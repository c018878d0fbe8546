"""What the three kinds of model have in common."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from ldtools.checks import Array


class Model(ABC):
    """A Markov jump process with an additive observable O = Σ a + ∫ b dt. Immutable."""

    starts: Array  # the initial states, one a row; `simulate` and `exact` use the first
    name: str | None = None  # under which it is registered, if it came from `ld.model`
    _keywords: Mapping[str, Any] = MappingProxyType({})

    @property
    def keywords(self) -> dict[str, Any]:
        """What `ld.model` was given, besides the name."""
        return copy.deepcopy(dict(self._keywords))

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The model as data fit for JSON or TOML: its `kind` and its constructor's arguments."""

    @abstractmethod
    def _summary(self) -> list[str]:
        """Lines that show the rates and the observable."""

    def _named(self, name: str, keywords: Mapping[str, Any]) -> Self:
        named = copy.copy(self)
        named._set(name=name, _keywords=copy.deepcopy(dict(keywords)))
        return named

    def _set(self, **fields: Any) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a model is immutable: build a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        head, *rest = self._summary()
        if self.name:
            given = ", ".join(f"{key}={value!r:.40}" for key, value in self._keywords.items())
            head = f"{self.name}({given}): {head}"
        return "\n  ".join([head, *rest])


def brief(values: Array | float) -> str:
    """One number, or the range of many."""
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g}…{high:g}"
