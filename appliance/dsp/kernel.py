"""The decorator that every numba kernel uses, and a kernel as a C function."""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.serialize import dumps

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise. The flags that assume finite values are left out, so NaN checks still work.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}


@functools.cache
def _tell_of_compiling() -> None:
    if sys.stderr and sys.stderr.isatty():
        log.info("Compiling. This takes a while, but only the first time.")


def _imported_files(namespace: dict[str, Any]) -> set[str]:
    """The other files whose kernels a module has imported by name, and those that they have."""
    files = set()
    for value in namespace.values():
        if not isinstance(value, Dispatcher | _Intrinsic):
            continue
        if (home := inspect.unwrap(value).__globals__) is not namespace:
            files |= {home["__file__"], *_imported_files(home)}
    return files


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Cache files with a checksum. numba would run damaged machine code, and so crash at every start."""

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (code, self._checksum(key, code)))

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        code, checksum = stored
        if checksum != self._checksum(key, code):
            raise ValueError("The cached code is damaged or out of date.")
        return pickle.loads(code)

    def _checksum(self, key: Any, code: bytes) -> int:
        # The index is written first, and two processes can choose the same file name. So it may lead to the
        # code of another source, numba, processor or signature. The key holds the last two.
        return zlib.crc32(code + repr((self._source_stamp, self._version, key)).encode())


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A power cut can tear cache files and a card can fill. Either should only cost a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The code of the kernels that it calls is cached with it, yet numba watches only its own file.
        imported = sorted(_imported_files(function.__globals__))
        digests = [hashlib.sha256(Path(name).read_bytes()).digest() for name in imported]
        stamp = (self._impl.locator.get_source_stamp(), *digests)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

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

    It may call kernels that its file imports by name. A cached kernel is compiled again when its own file
    or one of theirs is edited, but keeps the old value of a constant from any other file.
    """
    return cast(Function, _cached(numba.njit(nogil=True, **_OPTIONS)(function), function))


def c_address(function: Any, signature: Any) -> int:
    """Where C can call a kernel, for as long as the process lives. The kernel must have no way to raise."""
    return int(_c_function(function.py_func, signature).address)


@functools.cache
def _c_function(function: Callable[..., Any], signature: Any) -> Any:
    compiled = _cached(CFunc(function, (signature.args, signature.return_type), {}, _OPTIONS), function)
    compiled.compile()
    return compiled


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    with contextlib.suppress(RuntimeError):  # No writable folder: compile at each start.
        compiled._cache = _ForgivingCache(function)
    return compiled


def cache_folder() -> str | None:
    """Where compiled kernels are kept, if anywhere."""
    try:
        return str(FunctionCache(kernel).cache_path)
    except RuntimeError:
        return None
