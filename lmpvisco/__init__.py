"""Viscoelastic moduli of glasses from their atoms.

The names in `__init__.pyi` are the public interface. Each is imported on first use, so that post-processing never
starts MPI and the command line answers at once.
"""

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "map"]  # `import *` must not hide Python's own
