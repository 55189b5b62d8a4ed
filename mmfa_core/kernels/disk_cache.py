"""A cache of compiled kernels, in which a file is named by a hash of all that went into it.

Numba's own cache renews a function when its own file changes. But the kernels that it calls and the constants that it
reads are compiled into it too, so after a change to one of those in another file it would run the old code. It also
keeps an index, which processes can overwrite for each other, and it raises when a file is damaged or a disk is full.

Here a name says all, so there is no index, and installs of the same source can share a folder. The cache only saves
time: what cannot be read is compiled again, and what cannot be written is not kept.
"""

from __future__ import annotations

import hashlib
import inspect
import logging
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import user_cache_dir

_TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_CHECKSUM_BYTES = 32

logger = logging.getLogger(__name__)


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's machine code, for each of the signatures that it has been called with."""

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        self._function: Any = function
        self._options = options
        # Read now, at import: the file may have changed by the time the kernel is first called.
        _source_digest(inspect.getfile(function))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """What Numba compiled for the signature before, or None."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._folders():
            if content := _read_checked(folder / name):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep it in the first folder that takes it."""
        if compiled.library.has_dynamic_globals:  # it holds addresses in this process
            return
        name, content = self._file_name(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        if not any(_write_checked(folder / name, content) for folder in self._folders()):
            _warn_once(
                "Kernels cannot be cached, so each start compiles them. Set NUMBA_CACHE_DIR to a writable folder."
            )

    def _folders(self) -> list[Path]:
        """All are read, so an image can come with a cache that it cannot write to."""
        chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
        return [*chosen, Path(inspect.getfile(self._function)).parent / "__pycache__", user_folder()]

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        machine = codegen.magic_tuple(), numba.config.BOUNDSCHECK
        inputs = self._sources, self._options, [_describe(argument) for argument in arguments], machine, _TOOLS
        return f"{self._function.__name__}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]}.kernel"

    @cached_property
    def _sources(self) -> list[str]:
        function, package = self._function, self._function.__module__.partition(".")[0]
        where = f"{function.__module__}.{function.__qualname__}:{function.__code__.co_firstlineno}"
        return [where, *sorted(set(_dependencies(function, package, set())))]


def user_folder() -> Path:
    """The last resort, which all of a user's installs share."""
    return Path(user_cache_dir("mmfa", appauthor=False)) / "kernels"


def _read_checked(path: Path) -> bytes | None:
    """None if the file is missing or damaged. Damaged machine code could crash the process, or give wrong numbers."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write_checked(path: Path, content: bytes) -> bool:
    """Whether it could be written. Other processes see the whole file or none."""
    partial = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True


@cache
def _warn_once(message: str) -> None:
    logger.warning(message)


def _describe(argument: Any) -> str:
    """An argument's type. Numba's name for a named tuple lacks its module and the order of its fields."""
    if not isinstance(argument, numba.types.BaseTuple):
        return str(argument)
    named = getattr(argument, "instance_class", tuple)
    return f"{named!r} {getattr(named, '_fields', ())} {[_describe(member) for member in argument]}"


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
