"""Compiling with Numba, through a disk cache that cannot go stale and that need not exist."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

# Reordering sums lets loops use vector instructions. Infinities and NaN keep their meaning.
_FASTMATH = ("reassoc", "contract", "nsz")


def compiled(function: Any = None, *, fastmath: tuple[str, ...] = _FASTMATH, signature: Any = None) -> Any:
    """Like `numba.njit`, without the interpreter lock. `fastmath` lists the LLVM flags that are allowed.

    With a `signature`, one compiled version serves arrays of every layout.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": set(fastmath), "no_cfunc_wrapper": True}
    decorator = _cached(partial(numba.njit, signature, **options))
    return decorator if function is None else decorator(function)


def c_callback(signature: Any) -> Any:
    """Like `numba.cfunc`."""
    return _cached(partial(numba.cfunc, signature))


def _cached(compiler: Callable[..., Any]) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        # Numba watches only a function's own file, though it compiles in code and constants from others.
        # It names the cache's files after the function, so a name that covers those others renews them.
        function.__qualname__ += f"_{_fingerprint(function.__module__)}"
        try:
            return compiler(cache=True)(function)
        except RuntimeError:  # No cache folder can be written.
            return compiler(cache=False)(function)

    return decorate


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all that it imports from its own package, at any remove."""
    digest, modules = hashlib.sha256(), [module]
    for name in modules:
        source = inspect.getsource(sys.modules[name])
        digest.update(source.encode())
        for node in ast.parse(source).body:
            if isinstance(node, ast.ImportFrom) and str(node.module).split(".")[0] == module.split(".")[0]:
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                found = {member if member in sys.modules else str(node.module) for member in members}
                modules.extend(sorted(found - set(modules)))
    return digest.hexdigest()[:12]
