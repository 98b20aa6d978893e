"""Calls a kernel without numba's look-up of argument types, which can cost more than its work."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import typeof, types

SAMPLES, ROW = (types.Array(types.float64, dimensions, "A") for dimensions in (2, 1))
FLAGS, FLAG_ROW = (types.Array(types.uint8, dimensions, "A") for dimensions in (2, 1))
INDEX, BOOLEAN = types.int64, types.boolean


def bind(kernel: Any, state: tuple[object, ...], *rest: object) -> Callable[..., Any]:
    """Fix a kernel's first arguments, and the types of the rest: those above, or an example's.

    Nothing checks the element type of an array that is passed later. So a stage's `run` is for the loop,
    which makes its own arrays, and its `process` converts whatever it is given.
    """
    signature = [each if isinstance(each, types.Type) else typeof(each) for each in (*state, *rest)]
    return partial(kernel.compile(tuple(signature)), *state)
