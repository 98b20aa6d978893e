"""Calls a kernel without numba's look-up of argument types, which can cost more than its work."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import typeof, types
from numpy.typing import ArrayLike, NDArray

SAMPLES, ROW = (types.Array(types.float64, dimensions, "A") for dimensions in (2, 1))
FLAGS, FLAG_ROW = (types.Array(types.uint8, dimensions, "A") for dimensions in (2, 1))
INDEX, BOOLEAN = types.int64, types.boolean


def bind(kernel: Any, state: tuple[object, ...], *rest: object) -> Callable[..., Any]:
    """Fix a kernel's first arguments, and the types of the rest: those above, or an example's.

    Nothing checks the element type or the dimensions of an array that is passed later. So a stage's `run`
    is for the loop, which makes its own arrays, and its `process` passes what it is given through `convert`.
    """
    signature = [each if isinstance(each, types.Type) else typeof(each) for each in (*state, *rest)]
    return partial(kernel.compile(tuple(signature)), *state)


def convert(values: ArrayLike, kind: types.Array, *sizes: int) -> NDArray[Any]:
    """The values as one of the array types above, whose first axes must have these `sizes`.

    Any other shape would lead a kernel out of an array.
    """
    array = np.asarray(values, kind.dtype.name)
    if array.ndim != kind.ndim:
        wanted = "two dimensions, (channel, sample)" if kind.ndim == 2 else "one dimension, for one channel"
        raise ValueError(f"The array must have {wanted}, but its shape is {array.shape}.")
    check_sizes(array, *sizes)
    return array


def check_sizes(array: NDArray[Any], *sizes: int) -> None:
    """Refuse an array whose first axes have other sizes, such as one that is (sample, channel)."""
    if array.shape[: len(sizes)] != sizes:
        wanted = ", ".join([*map(str, sizes), *["any"] * (array.ndim - len(sizes))])
        raise ValueError(f"The array's shape must be ({wanted}), with samples last, but is {array.shape}.")
