"""A checkpoint: a folder with a manifest, and a folder of runs for each point of the grid.

The manifest says whose folder it is. Every other file carries a label made from the model, the
settings and the point, so that no race or mishap can pass one study's numbers to another.
"""

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ldtools._version import __version__
from ldtools.errors import InputError, ReliabilityWarning
from ldtools.execution.axes import Axes, Key, key_of
from ldtools.execution.grid import Grid
from ldtools.fingerprint import digest
from ldtools.storage import attributes, identity
from ldtools.storage.atomic import atomic_write
from ldtools.storage.run_store import RunStore

Folder = str | os.PathLike[str]
MANIFEST, FORMAT_VERSION = "ldtools-checkpoint.json", 1
_RELEASES = ("0.1.0", "0.2.0", "0.3.0")  # a later one goes on from their runs, finished or paused
_FREE_TO_CHANGE = (*identity.ABOUT_THE_MODEL, "versions", "max_seconds")


class _Damaged(InputError):
    pass


@dataclass(frozen=True, eq=False)
class Layout:
    """All of a result but its numbers."""

    attrs: dict[str, str]
    axes: Axes
    inner: Mapping[str, Any]  # the further dimensions of variables that have some
    descriptions: Mapping[str, str]
    labels: Mapping[str, Any] = field(default_factory=dict)  # of inner dimensions, if not numbers


@dataclass(frozen=True, eq=False)
class Checkpoint:
    folder: Path
    layout: Layout

    @classmethod
    def open(cls, folder: Path) -> "Checkpoint":
        """As it stands, for reading."""
        try:
            fields = json.loads((folder / MANIFEST).read_bytes())
            if (version := fields.pop("format")) <= FORMAT_VERSION:
                fields["axes"] = {name: np.array(v) for name, v in fields["axes"].items()}
                return cls(folder, Layout(**fields))
        except FileNotFoundError:
            raise InputError(f"{folder} is a folder, and not a checkpoint of ldtools") from None
        except (ValueError, LookupError, TypeError, AttributeError):
            raise _Damaged(
                f"{folder / MANIFEST} is damaged: repeat the call, with its seed, to mend it"
            ) from None
        raise InputError(f"the checkpoint {folder} has the newer format {version}: upgrade ldtools")

    @classmethod
    def claim(cls, folder: Folder, layout: Layout, grid: Grid) -> "Checkpoint":
        """Begin one, or join one of the same study. A grid without a seed takes its seed."""
        mine = cls(folder_named(folder), layout)
        if not os.access(mine.folder / MANIFEST, os.F_OK):  # those of earlier releases go on
            identity.check_described(layout.attrs)
        for model in grid.models.values():
            model.check_storable()
        try:
            mine._write(replace=False)
            try:
                theirs = cls.open(mine.folder).layout
            except _Damaged:
                if not grid.seeded and "seed" in layout.attrs:
                    raise
                theirs = layout
            if not grid.seeded and "seed" in layout.attrs.keys() & theirs.attrs.keys():
                layout = replace(layout, attrs=layout.attrs | {"seed": theirs.attrs["seed"]})
                grid.seed = int(layout.attrs["seed"])
            held = attributes.descriptions(theirs.attrs)
            alike = {k: one._describe_like(held[k]) for k, one in grid.models.items() if k in held}
            compared = identity.reworded(layout.attrs, alike)
            _check_same(mine.folder, theirs.attrs, compared, grid.scans)
            algorithms = _algorithms(mine.folder, theirs.attrs, layout.attrs["algorithm"])
            # Files are labelled by the folder's own wording, whose comments and digest may differ.
            kept = {"algorithm": algorithms} | {
                k: v for k, v in theirs.attrs.items() if k == "averages"
            }
            layout = replace(layout, attrs=identity.reworded(layout.attrs, held) | kept)
            cls(mine.folder, _widened(theirs, layout))._write(replace=True)
        except OSError as error:
            raise InputError(f"cannot write the checkpoint {folder}: {error.strerror}") from error
        return cls(mine.folder, layout)

    def store(self, point: Mapping[str, Any], prefix: str = "") -> RunStore:
        name = (
            ",".join(f"{axis}={quote(str(value), '+')}" for axis, value in point.items()) or "all"
        )
        return RunStore(self.folder / name, digest(self._labels[key_of(point)], name), prefix)

    @cached_property
    def _labels(self) -> dict[Key, str]:
        attrs = self.layout.attrs | {"algorithm": self.layout.attrs["algorithm"].split(",")[0]}
        settings = {name: _number_or(attrs[name]) for name in attrs if name not in _FREE_TO_CHANGE}
        return {k: digest(settings, model) for k, model in attributes.descriptions(attrs).items()}

    def _write(self, replace: bool) -> None:
        axes = {name: values.tolist() for name, values in self.layout.axes.items()}
        text = json.dumps({"format": FORMAT_VERSION} | vars(self.layout) | {"axes": axes})
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(self.folder / MANIFEST, replace) as draft:
            draft.write_text(text, "utf-8")


def folder_named(folder: Folder) -> Path:
    if not isinstance(folder, str | os.PathLike) or folder == "":
        raise TypeError(f"checkpoint must be the name of a folder, not {folder!r}")
    if (path := Path(folder).expanduser().resolve()).is_file():
        raise InputError(f"checkpoint must be a folder, and {folder} is a file")
    return path


def _number_or(text: str) -> float | str:
    """So that 0 and 0.0 are one setting. Longer numbers, such as seeds, stay exact."""
    return float(text) if len(text) < 9 and text.replace(".", "", 1).isdecimal() else text


def _check_same(folder: Path, theirs: dict[str, str], mine: dict[str, str], scans: bool) -> None:
    names = [name for name in mine | theirs if name not in (*_FREE_TO_CHANGE, "algorithm")]
    found = identity.settings_difference(theirs, mine, ["call"])
    found = found or identity.model_difference(theirs, mine)
    held, wanted = list(attributes.descriptions(theirs)), next(iter(attributes.descriptions(mine)))
    if not (found or scans or wanted in held):
        found = attributes.difference("", dict(held[0]), dict(wanted))
    if found := found or identity.settings_difference(theirs, mine, names):
        found = found.replace(" in one and ", " there and ").replace(" in the other", " here")
        raise InputError(f"the checkpoint {folder} is of another study: {found}. Use a new folder")


def _algorithms(folder: Path, theirs: dict[str, str], mine: str) -> str:
    """Of the releases that have worked in this folder, in order. The first labels its files."""
    if theirs["algorithm"].endswith(mine):
        return theirs["algorithm"]
    release = attributes.value(theirs, "versions")["ldtools-cloning"]
    if release == __version__ or release not in _RELEASES:
        raise InputError(
            f"the checkpoint {folder} was begun with an algorithm that has since changed. Go on "
            f"with the versions that began it, {theirs['versions']}, or use a new folder; "
            "ld.load still reads what it has finished"
        )
    for log in folder.glob("*/clock.npz"):  # another search could not replay it
        log.unlink()
    message = f"the checkpoint {folder} was begun with release {release}, whose results are kept"
    warnings.warn(message, ReliabilityWarning, stacklevel=6)
    return f"{theirs['algorithm']}, {mine}"


def _widened(old: Layout, new: Layout) -> Layout:
    """`new`, on a grid that holds every point that the folder was ever asked for."""
    axes = {
        name: values
        if np.isin(old.axes[name], values).all()
        else np.union1d(old.axes[name], values)
        for name, values in new.axes.items()
    }
    return replace(new, axes=axes, attrs=new.attrs | identity.all_models([old.attrs, new.attrs]))
