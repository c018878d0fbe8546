from . import intraday as intraday
from ._version import __version__ as __version__
from .runs.archive import load as load
from .runs.archive import save as save
