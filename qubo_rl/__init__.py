"""Optimisation by local search that reinforcement learning steers.

The public names are in `__init__.pyi`. Each is imported when first used, for a fast start.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
