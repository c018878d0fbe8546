"""ldtools' own models and schemes, registered as any plugin's are."""

from collections.abc import Callable
from typing import Any

from ldtools.methods.registry import hookimpl


@hookimpl
def ldtools_models() -> dict[str, Callable[..., Any]]:
    from ldtools.dynamics.catalogue import MODELS

    return dict(MODELS)


@hookimpl
def ldtools_schemes() -> dict[str, Callable[..., Any]]:
    from ldtools.methods.schemes.continuous import Continuous
    from ldtools.methods.schemes.discrete import Discrete
    from ldtools.methods.schemes.growing import Growing
    from ldtools.methods.schemes.weighted import Weighted

    return {scheme.name: scheme for scheme in (Weighted, Continuous, Discrete, Growing)}
