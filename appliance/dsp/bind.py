"""Calls a kernel without numba's look-up of argument types, which can cost more than its work."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import typeof, types
from numpy.typing import ArrayLike, NDArray

SAMPLES, ROW = (types.Array(types.float64, dimensions, "A") for dimensions in (2, 1))
FLAGS, FLAG_ROW = (types.Array(types.uint8, dimensions, "A") for dimensions in (2, 1))
INDEX, BOOLEAN = types.int64, types.boolean

_MOST_ROWS = 128  # More rows than this, with a column for each channel, are samples.


def bind(kernel: Any, state: tuple[object, ...], *rest: object) -> Callable[..., Any]:
    """Fix a kernel's first arguments, and the types of the rest: those above, or an example's.

    Nothing checks the element type or the dimensions of an array that is passed later. So a stage's `run`
    is for the loop, which makes its own arrays, and its `process` passes what it is given through `convert`.
    """
    signature = [each if isinstance(each, types.Type) else typeof(each) for each in (*state, *rest)]
    return partial(kernel.compile(tuple(signature)), *state)


def convert(values: ArrayLike, kind: types.Array, *sizes: int) -> NDArray[Any]:
    """The values as one of the array types above, whose first axes must have at least these `sizes`."""
    array = np.asarray(values, kind.dtype.name)
    if array.ndim != kind.ndim:
        wanted = "two dimensions, (channel, sample)" if kind.ndim == 2 else "one dimension, for one channel"
        raise ValueError(f"The array must have {wanted}, but its shape is {array.shape}.")
    check_sizes(array, *sizes)
    return array


def check_sizes(array: NDArray[Any], *sizes: int) -> None:
    """Refuse an array that a kernel would read past the end of, or that is clearly (sample, channel).

    Spare rows and samples do no harm, as in one array of grades that serves for blocks of any length.
    """
    shape = array.shape
    if shape[: len(sizes)] == sizes:
        return
    is_small = len(shape) < len(sizes) or any(map(operator.lt, shape, sizes))
    if is_small or (shape[0] > _MOST_ROWS and shape[1:] == sizes[:1]):
        _refuse(array, *sizes)


def check_channels(samples: NDArray[Any], count: int) -> None:
    """Refuse spare rows too. A stage that gives a row for each would leave theirs unwritten."""
    if len(samples) != count:
        _refuse(samples, count)


def _refuse(array: NDArray[Any], *sizes: int) -> None:
    wanted = ", ".join([*map(str, sizes), *["any"] * (array.ndim - len(sizes))])
    raise ValueError(f"The array's shape must be ({wanted}), with samples last, but is {array.shape}.")
