"""Recommendations from a catalogue and a log of events, and a model of any mixed table.

The names listed here, the `mmfa` command and the HTTP routes are public. The modules below are not.
"""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import mmfa_core
from mmfa_core import ConvergenceWarning, FitError, InputError

if TYPE_CHECKING:
    from mmfa_core import MMFA, Recommender

__all__ = ["MMFA", "ConvergenceWarning", "FitError", "InputError", "Recommender", "__version__"]
__version__ = version("mmfa")


def __getattr__(name: str) -> Any:
    """The estimators load on first use, so that commands which fit nothing do not wait for Numba."""
    if name not in __all__:
        raise AttributeError(f"module 'mmfa' has no attribute {name!r}")
    return getattr(mmfa_core, name)
