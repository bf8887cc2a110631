"""The version of lmpvisco."""

__version__ = "0.1.0"
