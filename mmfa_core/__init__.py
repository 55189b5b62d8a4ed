"""Multimodal Factor Analysis. The names listed here are the public interface; the modules below are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmfa_core.errors import ConvergenceWarning, FitError, InputError

if TYPE_CHECKING:
    from mmfa_core.recommender.estimator import Recommender
    from mmfa_core.table.estimator import MMFA

__all__ = ["MMFA", "ConvergenceWarning", "FitError", "InputError", "Recommender"]

# Loaded on first use, so that commands which fit nothing do not wait for Numba.
_HOMES = {"MMFA": "mmfa_core.table.estimator", "Recommender": "mmfa_core.recommender.estimator"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmfa_core' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
