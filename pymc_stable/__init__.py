"""Alpha-stable distributions and samplers for PyMC.

The public interface is what `__init__.pyi` lists, with the modules `stats`, `dims` and `bambi`.
Every other module is private, and may change in any release.
"""

from pymc_stable._lazy import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
