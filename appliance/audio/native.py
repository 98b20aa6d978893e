"""What kernels need in order to run on PortAudio's thread, where there is no interpreter."""

import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from appliance.dsp.kernel import c_address, kernel

if TYPE_CHECKING:  # A kernel calls an intrinsic without its first argument, which mypy cannot follow.

    def intrinsic(function: object) -> Any: ...

else:
    intrinsic = numba.extending.intrinsic(prefer_literal=True)

Record = NDArray[np.void]
"""An array of one record, whose fields have eight bytes each, so that none is ever read half written."""


def record(**fields: type) -> Record:
    return np.zeros(1, list(fields.items()))


class CFunction(NamedTuple):
    """A kernel's address, and the pointer to pass as its last argument."""

    address: int
    state_address: int
    memory: object
    """Whoever may still call the function must keep this."""


def c_function(function: Any, returns: Any, arguments: tuple[Any, ...], state: tuple[Any, ...]) -> CFunction:
    """The kernel takes `arguments`, which are numba types, and then a pointer whose item 0 is `state`."""
    kind, context = numba.typeof(state), cpu_target.target_context
    layout = np.zeros(context.get_abi_sizeof(context.get_value_type(kind)), np.uint8)
    _lay_out(layout.ctypes.data, state)
    address = c_address(function, returns(*arguments, types.CPointer(kind)))
    return CFunction(address, layout.ctypes.data, (layout, state))


@intrinsic
def _store(_typing: Any, address: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, given: Any) -> None:
        builder.store(given[1], builder.inttoptr(given[0], given[1].type.as_pointer()))

    return types.void(address, value), build


@kernel
def _lay_out(address: int, state: tuple[Any, ...]) -> None:
    _store(address, state)


@intrinsic
def call(_typing: Any, address: Any, arguments: Any, state_address: Any) -> Any:
    """Call a CFunction that returns nothing. Nothing checks that the arguments have its types."""

    def build(_context: Any, builder: Any, _signature: Any, given: Any) -> None:
        values = [*cgutils.unpack_tuple(builder, given[1]), builder.inttoptr(given[2], cgutils.voidptr_t)]
        kind = ir.FunctionType(cgutils.voidptr_t, [value.type for value in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return types.void(address, arguments, state_address), build


@intrinsic
def frames_at(_typing: Any, pointer: Any, count: Any, channels: Any) -> Any:
    """The (frame, channel) array that lies there. numba's `carray` does not compile in a kernel."""
    kind = types.Array(pointer.dtype, 2, "C")

    def build(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        array, size = context.make_array(kind)(context, builder), cgutils.intp_t(kind.dtype.bitwidth // 8)
        strides = [builder.mul(given[2], size), size]
        populate_array(array, given[0], list(given[1:]), strides, size, meminfo=None)
        return array._getvalue()

    return kind(pointer, types.intp, types.intp), build


def _field(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    fields, name = signature.args[0], signature.args[1].literal_value
    kind = context.get_data_type(fields.typeof(name))
    return cgutils.get_record_member(builder, given[0], fields.offset(name), kind)


@intrinsic
def load_acquire(_typing: Any, fields: Any, name: Any) -> Any:
    """Read a record's field. All that was written before its `store_release` can then be read too."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load_atomic(_field(context, builder, signature, given), "acquire", 8)

    return fields.typeof(name.literal_value)(fields, name), build


@intrinsic
def store_release(_typing: Any, fields: Any, name: Any, value: Any) -> Any:
    """Write a record's field, after all earlier reads and writes. An ARM would otherwise reorder them."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store_atomic(given[2], _field(context, builder, signature, given), "release", 8)

    return types.void(fields, name, fields.typeof(name.literal_value)), build


@intrinsic
def monotonic_s(_typing: Any) -> Any:
    """As `time.monotonic`."""

    def build(_context: Any, builder: Any, _signature: Any, _given: Any) -> Any:
        moment = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), 2))
        kind = ir.FunctionType(cgutils.int32_t, [cgutils.int32_t, moment.type])
        clock_gettime = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(clock_gettime, [cgutils.int32_t(time.CLOCK_MONOTONIC), moment])
        whole_s, rest_ns = (
            builder.sitofp(part, ir.DoubleType())
            for part in cgutils.unpack_tuple(builder, builder.load(moment))
        )
        return builder.fadd(whole_s, builder.fmul(rest_ns, ir.DoubleType()(1e-9)))

    return types.float64(), build
