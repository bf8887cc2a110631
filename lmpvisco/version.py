"""The version of lmpvisco."""

__version__ = "0.3.0"
