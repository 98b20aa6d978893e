"""The decorator that every numba kernel uses."""

import contextlib
import functools
import logging
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise. The flags that assume finite values are left out, so NaN checks still work.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@functools.cache
def _tell_of_compiling() -> None:
    if sys.stderr and sys.stderr.isatty():
        log.info("Compiling. This takes a while, but only the first time.")


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A power cut can tear cache files and a card can fill. Either should only cost a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception as error:  # Unpickling damaged bytes can raise anything.
            log.debug("Compiling %s again: %r", self._name, error)
            with contextlib.suppress(OSError):
                self.flush()
            loaded = None
        if loaded is None:
            _tell_of_compiling()
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            log.debug("Cannot cache %s: %r", self._name, error)


def kernel(function: Function) -> Function:
    """Compile a function that runs without the GIL and cannot allocate (that fails to compile).

    A kernel may call only kernels of its own file: numba's cache does not notice edits in other files.
    """
    compiled = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", _nrt=False)(function)
    with contextlib.suppress(RuntimeError):  # No writable folder: compile at each start.
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def cache_folder() -> str | None:
    """Where compiled kernels are kept, if anywhere."""
    try:
        return str(FunctionCache(kernel).cache_path)
    except RuntimeError:
        return None
