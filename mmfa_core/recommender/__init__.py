"""The recommender, by item row number. This package's top level is the one door that the application uses.

`__init__.pyi` lists the names. Each loads on first use, so that a command which fits nothing does not wait for Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
