"""A cache of compiled kernels that notices a change in what they use from other files.

Numba renews a cached function when its own file changes. But the kernels that it calls and the constants that it reads
are compiled into it too, so after a change to one of those in another file it would run the old code.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Keys a kernel's machine code by its dependencies and compiler options, besides what Numba keys it by."""

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        super().__init__(function)
        self._options = options
        # Read now, at import: the file may have changed by the time the kernel is first called.
        _source_digest(inspect.getfile(function))

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        package = self._py_func.__module__.partition(".")[0]
        dependencies = repr(sorted(set(_dependencies(self._py_func, package, set()))))
        return super()._index_key(signature, codegen), self._options, hashlib.sha256(dependencies.encode()).digest()


def _dependencies(function: FunctionType, package: str, seen: set[FunctionType]) -> Iterator[str]:
    """The constants that a function reads, and a hash of the file of each function of `package` that it reaches."""
    seen.add(function)
    yield _source_digest(inspect.getfile(function))
    for name, value in _globals_used(function, package):
        if isinstance(value, np.ndarray):
            yield f"{name} = {value.dtype} {value.tolist()}"
        elif isinstance(value, int | float | complex | str | tuple | np.generic | np.dtype):
            yield f"{name} = {value!r}"
        elif isinstance(value, type):
            yield f"{name} = {value!r} {getattr(value, '_fields', ())}"
        elif callable(value):
            called = inspect.unwrap(value)  # a kernel and an intrinsic both wrap a plain function
            if isinstance(called, FunctionType) and called.__module__.startswith(package) and called not in seen:
                yield from _dependencies(called, package, seen)


def _globals_used(function: FunctionType, package: str) -> list[tuple[str, Any]]:
    """What the function's code names in its module, or as `module.name` in another module of `package`."""
    names, namespace = set(_names(function.__code__)), function.__globals__
    modules = [namespace[name] for name in names if isinstance(namespace.get(name), ModuleType)]
    namespaces = [namespace, *(vars(module) for module in modules if module.__name__.startswith(package))]
    return [(name, space[name]) for space in namespaces for name in names & space.keys()]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _source_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
