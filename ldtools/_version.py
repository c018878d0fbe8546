"""The version of ldtools, which results record."""

__version__ = "0.3.0"
