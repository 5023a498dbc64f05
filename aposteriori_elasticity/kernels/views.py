"""Arrays as kernels see them: an address and a length, with the other dimensions in the type.

Numba's own arrays carry their strides at run time and test each index for its sign, which costs
more than the arithmetic of a patch. A view supports `len` and non-negative indices. Indexing gives
an entry or a smaller view.

Views check no bounds unless the environment variable APOSTERIORI_CHECK_BOUNDS is 1 at import. In
that mode, an index or a matrix product that leaves its array raises IndexError.
"""

import operator
import os
from functools import cache
from math import prod
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

INDEX = ir.IntType(64)
_CACHE_LINE = 64
CHECK_BOUNDS = os.environ.get("APOSTERIORI_CHECK_BOUNDS", "") not in ("", "0")


class ViewType(types.Type):
    """The Numba type of a view: contiguous rows, each of the shape `inner`."""

    def __init__(self, dtype: Any, inner: tuple[int, ...]) -> None:
        self.dtype, self.inner = dtype, inner
        super().__init__(f"View({dtype}, {inner})")


def view_type(array: NDArray[Any]) -> ViewType:
    if not array.flags.c_contiguous:
        raise ValueError("Kernels take contiguous arrays only.")
    return _view_type(array.dtype, array.shape[1:])


@cache
def _view_type(dtype: Any, inner: tuple[int, ...]) -> ViewType:
    return ViewType(numba.from_dtype(dtype), inner)


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: ViewType) -> None:
        members = [("start", types.CPointer(view.dtype)), ("length", types.intp)]
        if CHECK_BOUNDS:
            # The address at which the enclosing view ends. A product may start at one row of a
            # matrix and go on into the next rows, so the row's own length is not its limit.
            members.append(("limit", types.intp))
        super().__init__(manager, view, members)


def make_view(
    context: Any, builder: Any, view: ViewType, start: Any, length: Any, limit: Any = None
) -> Any:
    """Emit a view of `length` rows. `limit` is for bounds checks; by default it is their end."""
    members = [builder.bitcast(start, context.get_value_type(view).elements[0]), length]
    if CHECK_BOUNDS:
        members.append(limit or _end(builder, view, *members))
    return cgutils.pack_struct(builder, members)


def _end(builder: Any, view: ViewType, start: Any, length: Any) -> Any:
    """Emit the address just after a view's last entry, as an integer."""
    count = builder.mul(length, INDEX(prod(view.inner)))
    return builder.ptrtoint(builder.gep(start, [count]), INDEX)


def _require_at_most(context: Any, builder: Any, value: Any, most: Any, message: str) -> None:
    """Emit code that raises IndexError unless 0 ≤ value ≤ most."""
    below, above = builder.icmp_signed("<", value, INDEX(0)), builder.icmp_signed(">", value, most)
    with cgutils.if_unlikely(builder, builder.or_(below, above)):
        context.call_conv.return_user_exc(builder, IndexError, (message,))


def check_extent(context: Any, builder: Any, value: Any, count: Any) -> None:
    """If bounds are checked, require room for `count` entries from the start of a view."""
    if CHECK_BOUNDS:
        start, _, limit = cgutils.unpack_tuple(builder, value)
        end = builder.ptrtoint(builder.gep(start, [count]), INDEX)
        _require_at_most(context, builder, end, limit, "A kernel's product is out of bounds.")


def mark_access(builder: Any, instruction: Any, dtype: Any) -> Any:
    """Tell LLVM that entries of different types never share memory."""
    add = builder.module.add_metadata
    kind = add([str(dtype), add(["views"]), INDEX(0)])
    instruction.set_metadata("tbaa", add([kind, kind, INDEX(0)]))
    return instruction


def _indices(index: Any) -> tuple[Any, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _item_type(view: Any, index: Any) -> Any:
    count = len(_indices(index))
    if not isinstance(view, ViewType) or count > len(view.inner) + 1:
        return None
    if not all(isinstance(kind, types.Integer) for kind in _indices(index)):
        return None
    return view.dtype if count > len(view.inner) else ViewType(view.dtype, view.inner[count:])


def _address(context: Any, builder: Any, called: Any, values: Any) -> Any:
    view, index = called.args[:2]
    is_tuple, offset = isinstance(index, types.BaseTuple), INDEX(0)
    parts = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    for axis, (kind, part) in enumerate(zip(_indices(index), parts, strict=True)):
        part, stride = context.cast(builder, part, kind, types.intp), prod(view.inner[axis:])
        if CHECK_BOUNDS:
            size = INDEX(view.inner[axis - 1]) if axis else builder.extract_value(values[0], 1)
            last = builder.sub(size, INDEX(1))
            _require_at_most(context, builder, part, last, "A kernel's index is out of bounds.")
        offset = builder.add(offset, builder.mul(part, INDEX(stride), flags=["nsw"]), flags=["nsw"])
    return builder.gep(builder.extract_value(values[0], 0), [offset], inbounds=True)


@type_callable(operator.getitem)
def _type_getitem(_context: Any) -> Any:
    return lambda view, index: _item_type(view, index)


@lower_builtin(operator.getitem, ViewType, types.Any)
def _getitem(context: Any, builder: Any, called: Any, values: Any) -> Any:
    (view, index), item = called.args, called.return_type
    address = _address(context, builder, called, values)
    if isinstance(item, ViewType):
        length = INDEX(view.inner[len(_indices(index)) - 1])
        limit = _end(builder, view, *cgutils.unpack_tuple(builder, values[0])[:2])
        return make_view(context, builder, item, address, length, limit)
    entry = mark_access(builder, builder.load(address), item)
    return context.data_model_manager[item].from_data(builder, entry)


@type_callable(operator.setitem)
def _type_setitem(_context: Any) -> Any:
    def typer(view: Any, index: Any, _value: Any) -> Any:
        if isinstance(item := _item_type(view, index), types.Number | types.Boolean):
            return signature(types.none, view, index, item)
        return None

    return typer


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, called: Any, values: Any) -> Any:
    dtype = called.args[0].dtype
    entry = context.data_model_manager[dtype].as_data(builder, values[2])
    mark_access(builder, builder.store(entry, _address(context, builder, called, values)), dtype)
    return context.get_dummy_value()


@type_callable(len)
def _type_len(_context: Any) -> Any:
    return lambda view: types.intp if isinstance(view, ViewType) else None


@lower_builtin(len, ViewType)
def _len(_context: Any, builder: Any, _called: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@intrinsic
def onward(_context: Any, view: Any, _start: Any) -> Any:
    """Return `view[start:]`, which must not be empty."""

    def generate(context: Any, builder: Any, called: Any, values: Any) -> Any:
        length = builder.sub(builder.extract_value(values[0], 1), values[1])
        return make_view(context, builder, view, _address(context, builder, called, values), length)

    return view(view, types.intp), generate


def _memory(context: Any, builder: Any, view: ViewType, value: Any) -> tuple[Any, Any]:
    """Emit the address of a view's first byte, and its size in bytes."""
    row = context.get_abi_sizeof(context.get_data_type(view.dtype)) * prod(view.inner)
    start, length = cgutils.unpack_tuple(builder, value)[:2]
    return builder.bitcast(start, cgutils.voidptr_t), builder.mul(length, INDEX(row))


@intrinsic
def clear(_context: Any, view: Any) -> Any:
    """Set every entry to zero."""

    def generate(context: Any, builder: Any, _called: Any, values: Any) -> Any:
        cgutils.memset(builder, *_memory(context, builder, view, values[0]), 0)
        return context.get_dummy_value()

    return types.void(view), generate


@intrinsic
def copy(_context: Any, target: Any, source: Any) -> Any:
    """Fill a view with the entries of another of the same shape and precision."""
    if target != source:
        return None

    def generate(context: Any, builder: Any, _called: Any, values: Any) -> Any:
        start, size = _memory(context, builder, target, values[0])
        cgutils.raw_memcpy(builder, start, _memory(context, builder, source, values[1])[0], size, 1)
        return context.get_dummy_value()

    return types.void(target, source), generate


@intrinsic
def prefetch(_context: Any, view: Any) -> Any:
    """Ask the processor to start loading a view's entries into its cache."""

    def generate(context: Any, builder: Any, _called: Any, values: Any) -> Any:
        start, size = _memory(context, builder, view, values[0])
        flags = [cgutils.int32_t(flag) for flag in (0, 2, 1)]  # To read, into level 2, as data.
        kind = ir.FunctionType(ir.VoidType(), [start.type, *(flag.type for flag in flags)])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, INDEX(0), size, INDEX(_CACHE_LINE)) as (offset, _):
            builder.call(fetch, [builder.gep(start, [offset]), *flags])
        return context.get_dummy_value()

    return types.void(view), generate


@intrinsic
def width(_context: Any, view: Any) -> Any:
    """Return the number of columns of a matrix, as a constant."""
    (count,) = view.inner
    return types.IntegerLiteral(count)(view), lambda *_: INDEX(count)


def _zeros(arguments: tuple[Any, ...], shape: tuple[Any, ...], dtype: Any = types.float64) -> Any:
    if not all(isinstance(size, types.IntegerLiteral) for size in shape):
        return None
    length, *inner = (size.literal_value for size in shape)
    view, count = ViewType(dtype, tuple(inner)), length * prod(inner)

    def generate(context: Any, builder: Any, _called: Any, _values: Any) -> Any:
        start = cgutils.alloca_once(builder, ir.ArrayType(context.get_data_type(dtype), count))
        cgutils.memset(builder, start, INDEX(dtype.bitwidth // 8 * count), 0)
        return make_view(context, builder, view, start, INDEX(length))

    return view(*arguments), generate


@intrinsic(prefer_literal=True)
def vector(_context: Any, length: Any) -> Any:
    """Create a zero vector of constant length on the stack. A kernel must not return it."""
    return _zeros((length,), (length,))


@intrinsic(prefer_literal=True)
def matrix(_context: Any, rows: Any, columns: Any) -> Any:
    """Create a zero matrix of constant shape on the stack. A kernel must not return it."""
    return _zeros((rows, columns), (rows, columns))


@intrinsic(prefer_literal=True)
def zeros_like(_context: Any, view: Any, rows: Any, columns: Any) -> Any:
    """Create a `matrix` in the precision of a view."""
    return _zeros((view, rows, columns), (rows, columns), view.dtype)
