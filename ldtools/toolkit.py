"""What the author of a scheme needs. See docs/plugins.md."""

from ldtools.dynamics.compiled.jit import inline, kernel
from ldtools.dynamics.compiled.population import (
    Population,
    busy,
    copy_clone,
    escape,
    excess,
    jump,
    next_record,
    record,
    size,
    spend,
)
from ldtools.dynamics.compiled.random import below, uniform, waiting_time
from ldtools.methods.schemes.agenda import Agenda, earliest, empty_agenda, schedule
from ldtools.methods.schemes.scheme import Scheme

__all__ = [
    "Agenda", "Population", "Scheme", "below", "busy", "copy_clone", "earliest", "empty_agenda",
    "escape", "excess", "inline", "jump", "kernel", "next_record", "record", "schedule", "size",
    "spend", "uniform", "waiting_time",
]  # fmt: skip
