"""Dynamical large deviations of Markov jump processes, by cloning, with error bars.

The public names are listed in ``__init__.pyi`` and imported on first use.
"""

import lazy_loader

from ldtools._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
