"""What ldtools raises and warns."""

from typing import Any


class InputError(ValueError):
    """An argument, a model or a file that cannot be used."""


class SimulationError(RuntimeError):
    """A computation that cannot go on. `partial` is a Dataset of what was finished, if anything."""

    partial: Any = None


class LdtoolsWarning(UserWarning):
    """Base of every warning of ldtools."""


class ReliabilityWarning(LdtoolsWarning):
    """A result that may be further from the truth than its error bar says."""


class PluginWarning(LdtoolsWarning):
    """A plugin that is broken, or that registers a name already taken."""
