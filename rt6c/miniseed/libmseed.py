"""pymseed's C library, callable from compiled code.

Its Python classes cost some twenty times the decoding itself, so the loops over records call libmseed directly.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import intrinsic
from pymseed.clib import clibmseed, ffi


def _function(name: str, signature: Any) -> Any:
    # A named symbol, unlike an address, lets numba cache the code that calls it.
    binding.add_symbol(f"rt6c_{name}", int(ffi.cast("uintptr_t", ffi.addressof(clibmseed, name))))
    return types.ExternalFunction(f"rt6c_{name}", signature)


_ADDRESS = types.intp
detect = _function("ms3_detect", types.int64(_ADDRESS, types.uint64, _ADDRESS))
parse = _function("msr3_parse", types.intc(_ADDRESS, types.uint64, _ADDRESS, types.uint32, types.int8))
unpack_samples = _function("msr3_unpack_data", types.int64(_ADDRESS, types.int8))
rate_hz = _function("msr3_sampratehz", types.float64(_ADDRESS))
clear_messages = _function("ms_rlog_free", types.intc(_ADDRESS))
pack_next = _function("msr3_pack_next", types.intc(_ADDRESS, _ADDRESS, _ADDRESS))

PARSE_FLAGS = int(clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE)
TEXT_ENCODING = int(clibmseed.DE_TEXT)

_FIELDS = {
    "sid": (np.uint8, 64),
    "formatversion": np.uint8,
    "flags": np.uint8,
    "pubversion": np.uint8,
    "extralength": np.uint16,
    "extra": np.intp,
    "starttime": np.int64,
    "encoding": np.int16,
    "samplecnt": np.int64,
    "datasamples": np.intp,
    "sampletype": np.uint8,
}
HEADER = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": list(_FIELDS.values()),
        "offsets": [ffi.offsetof("MS3Record", name) for name in _FIELDS],
        "itemsize": ffi.sizeof("MS3Record"),
    }
)
"""The fields of libmseed's `MS3Record` that rt6c reads, where this build of it keeps them."""


def _struct_at(_typing: Any, _address: Any, like: Any) -> Any:
    def cast(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(like.dtype))

    return like.dtype(_ADDRESS, like), cast


def _numbers_at(_typing: Any, _address: Any, kind: Any) -> Any:
    pointer = types.CPointer(kind.instance_type)

    def cast(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(_ADDRESS, kind), cast


# numba's own `carray` needs the runtime that the kernels do without.
struct_at: Any = intrinsic(_struct_at)
"""`struct_at(address, array)` is the C struct there, laid out like the array's elements."""
numbers_at: Any = intrinsic(_numbers_at)
"""`numbers_at(address, np.int32)` can be indexed like a C array."""
