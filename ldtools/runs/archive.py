"""Datasets to and from netCDF-4 files."""

import os
import tempfile
import threading
from pathlib import Path

import xarray as xr

from ldtools.errors import InputError

FORMAT_VERSION = 1
_FORMAT = "ldtools_format"
_NETCDF_LOCK = threading.RLock()  # the C library is not thread-safe


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that `path` names, once it is known that it can be written."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give the name of a file")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return target


def save(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as compressed netCDF-4. If this fails, a file already at `path` is kept."""
    if not isinstance(ds, xr.Dataset):
        raise TypeError(f"save takes an xarray.Dataset first, not {type(ds).__name__}")
    target = check_writable(path)
    stamped = ds.drop_encoding().assign_attrs({_FORMAT: FORMAT_VERSION})
    encoding = {
        name: {"zlib": True, "complevel": 4, "shuffle": True, "fletcher32": True}
        for name, variable in stamped.data_vars.items()
        if variable.ndim and variable.size and variable.dtype.kind in "biuf"
    }
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".ldtools-") as folder:
        draft = Path(folder) / "draft.nc"
        with _NETCDF_LOCK:
            stamped.to_netcdf(draft, engine="netcdf4", format="NETCDF4", encoding=encoding)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a file written by `save`."""
    source = Path(path).expanduser().resolve()
    if not source.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    try:
        with _NETCDF_LOCK:
            ds = xr.load_dataset(source, engine="netcdf4", decode_timedelta=True)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: it is damaged or is not netCDF ({error})") from error
    version = ds.attrs.pop(_FORMAT, None)
    if version is None:
        raise InputError(f"{path} was not written by ldtools; open it with xarray.open_dataset")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version} and this ldtools reads up to {FORMAT_VERSION}: upgrade it"
        )
    return ds
