"""Products of small dense matrices, for use in kernels.

BLAS spends longer on the call than on a 3 × 3 or 12 × 12 product, and Numba does not vectorise
loops this short. So the product is emitted as LLVM vector code, in tiles that stay in registers.
Each function is called as `f(C, A, B, factor, m, k, n)`. C is m × n and B is k × n, whatever the
shapes of the views, and the sizes are constants (see `Sizes`). The arithmetic has the precision of
the result, single or double, and the other operands are converted as they are read.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from aposteriori_elasticity.kernels.views import INDEX, ViewType, check_extent, mark_access

_LANE = ir.IntType(32)
_DTYPES = {ir.FloatType(): types.float32, ir.DoubleType(): types.float64}
_FUSED = ("contract", "nsz")


def _registers(context: Any) -> tuple[int, int]:
    """Return the bits in a vector register, and the number of such registers."""
    triple, _, features = context.codegen().magic_tuple()
    if "+avx512f" in features:
        return 512, 32
    return (256, 16) if "+avx" in features else (128, 16 if "x86" in triple else 32)


def _widths(size: int, lanes: int) -> list[int]:
    return [lanes] * (size // lanes) + [size % lanes] * (size % lanes > 0)


def _padded(width: int) -> int:
    """Round up to a power of two. LLVM splits other vectors into scalars between loop passes."""
    return 1 << (width - 1).bit_length()


def _tiles(builder: Any, size: int, step: int) -> Iterator[tuple[Any, int]]:
    """Emit a loop over the whole tiles, then the remainder. Yields each one's start and size."""
    if size >= step:
        with cgutils.for_range(builder, INDEX(size // step)) as loop:
            yield builder.mul(loop.index, INDEX(step)), step
    if size % step:
        yield INDEX(size - size % step), size % step


def _converted(builder: Any, value: Any, kind: Any) -> Any:
    """Convert a number or a vector to the same shape in another precision."""
    if value.type == kind:
        return value
    is_double = getattr(kind, "element", kind) == ir.DoubleType()
    return builder.fpext(value, kind) if is_double else builder.fptrunc(value, kind)


def _load(builder: Any, start: Any, real: Any, width: int | None = None) -> Any:
    """Load a number, or a vector of `width` numbers, in the precision `real`."""
    stored = start.type.pointee
    old, new = (kind if width is None else ir.VectorType(kind, width) for kind in (stored, real))
    value = builder.load(builder.bitcast(start, old.as_pointer()), align=4)
    return _converted(builder, mark_access(builder, value, _DTYPES[stored]), new)


def _store(builder: Any, value: Any, start: Any) -> None:
    address = builder.bitcast(start, value.type.as_pointer())
    mark_access(builder, builder.store(value, address, align=4), _DTYPES[start.type.pointee])


@dataclass(frozen=True)
class _Form:
    """Whether a product adds to C, and whether A is transposed or lower triangular."""

    adds: bool = False
    transposed: bool = False
    lower: bool = False


class _Product:
    """Emits the LLVM code of one matrix product, tile by tile."""

    def __init__(self, builder: Any, operands: list[Any], shape: list[int], form: _Form) -> None:
        self.builder, self.form, (self.m, self.k, self.n) = builder, form, shape
        self.C, self.A, self.B, factor = operands
        self.real = self.C.type.pointee
        self.factor = _converted(builder, factor, self.real)

    def emit(self, bits: int, registers: int) -> None:
        lanes = bits // _DTYPES[self.real].bitwidth
        for left, width in _tiles(self.builder, self.n, 3 * lanes):
            widths = _widths(width, lanes)
            # Two vectors count as three, or LLVM would keep some of the sums in memory.
            tallest = (registers - 1) // (3 if len(widths) > 1 else 1) - 1
            rows = max(self.m, 1)
            for top, height in _tiles(self.builder, self.m, ceil(rows / ceil(rows / tallest))):
                self._tile(top, height, left, widths)

    def _tile(self, top: Any, height: int, left: Any, widths: list[int]) -> None:
        builder, form = self.builder, self.form
        rows = [builder.add(top, INDEX(i)) for i in range(height)]
        columns = [builder.add(left, INDEX(sum(widths[:j]))) for j in range(len(widths))]
        zeros = [ir.VectorType(self.real, _padded(width))(None) for width in widths]
        sums = [[cgutils.alloca_once_value(builder, zero) for zero in zeros] for _ in rows]
        terms = builder.add(top, INDEX(height)) if form.lower else INDEX(self.k)
        with cgutils.for_range(builder, terms) as loop:
            places = zip(columns, widths, strict=True)
            parts = [self._vector(self._at(self.B, loop.index, j, self.n), n) for j, n in places]
            for row, totals in zip(rows, sums, strict=True):
                place = (loop.index, row, self.m) if form.transposed else (row, loop.index, self.k)
                entry = _load(builder, self._at(self.A, *place), self.real)
                for part, total in zip(parts, totals, strict=True):
                    builder.store(self._fused(entry, part, builder.load(total)), total)
        for row, totals in zip(rows, sums, strict=True):
            for column, width, zero, total in zip(columns, widths, zeros, totals, strict=True):
                target = self._at(self.C, row, column, self.n)
                old = self._vector(target, width) if form.adds else zero
                new = self._resized(self._fused(self.factor, builder.load(total), old), width)
                _store(builder, new, target)

    def _at(self, start: Any, row: Any, column: Any, stride: int) -> Any:
        offset = self.builder.add(self.builder.mul(row, INDEX(stride)), column)
        return self.builder.gep(start, [offset])

    def _vector(self, start: Any, width: int) -> Any:
        return self._resized(_load(self.builder, start, self.real, width), _padded(width))

    def _resized(self, vector: Any, width: int) -> Any:
        """Truncate a vector to `width` entries, or pad it with zeros."""
        if width == vector.type.count:
            return vector
        lanes = ir.VectorType(_LANE, width)([min(i, vector.type.count) for i in range(width)])
        return self.builder.shuffle_vector(vector, vector.type(None), lanes)

    def _fused(self, scalar: Any, vector: Any, plus: Any) -> Any:
        builder, kind = self.builder, vector.type
        first = builder.insert_element(kind(None), scalar, _LANE(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(_LANE, kind.count)(None))
        return builder.fadd(builder.fmul(repeated, vector, flags=_FUSED), plus, flags=_FUSED)


def _product(form: _Form) -> Any:
    def typer(_context: Any, C: Any, A: Any, B: Any, _factor: Any, m: Any, k: Any, n: Any) -> Any:
        if not all(isinstance(size, types.IntegerLiteral) for size in (m, k, n)):
            return None
        if not all(isinstance(v, ViewType) and v.dtype in types.real_domain for v in (C, A, B)):
            return None

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            operands = [*(builder.extract_value(view, 0) for view in values[:3]), values[3]]
            shape = [size.literal_value for size in (m, k, n)]
            rows, inner, columns = shape
            counts = rows * columns, rows * inner, inner * columns
            for view, count in zip(values[:3], counts, strict=True):
                check_extent(context, builder, view, INDEX(count))
            _Product(builder, operands, shape, form).emit(*_registers(context))
            return context.get_dummy_value()

        return types.void(C, A, B, types.float64, m, k, n), generate

    return intrinsic(prefer_literal=True)(typer)


@intrinsic(prefer_literal=True)
def add_entrywise(_context: Any, c: Any, a: Any, b: Any, n: Any) -> Any:
    """Add a_i b_i to c_i, for the first n entries."""
    if not isinstance(n, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        for view in values[:3]:
            check_extent(context, builder, view, INDEX(n.literal_value))
        starts = [builder.extract_value(view, 0) for view in values[:3]]
        real = starts[0].type.pointee
        old, x, y = (_load(builder, start, real, n.literal_value) for start in starts)
        _store(
            builder, builder.fadd(builder.fmul(x, y, flags=_FUSED), old, flags=_FUSED), starts[0]
        )
        return context.get_dummy_value()

    return types.void(c, a, b, n), generate


@intrinsic
def add_dots(_context: Any, c: Any, A: Any, b: Any, _factor: Any) -> Any:
    """Add factor A b to c. The sizes are those of the matrix A."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (width,) = A.inner
        targets, rows, right = (builder.extract_value(view, 0) for view in values[:3])
        check_extent(context, builder, values[0], builder.extract_value(values[1], 1))
        check_extent(context, builder, values[2], INDEX(width))
        if width == 0:
            return context.get_dummy_value()
        real = targets.type.pointee
        total = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(real, [real, ir.VectorType(real, width)]),
            f"llvm.vector.reduce.fadd.v{width}{real.intrinsic_name}",
        )
        right, factor = _load(builder, right, real, width), _converted(builder, values[3], real)
        with cgutils.for_range(builder, builder.extract_value(values[1], 1)) as loop:
            row = builder.gep(rows, [builder.mul(loop.index, INDEX(width))])
            terms = builder.fmul(_load(builder, row, real, width), right, flags=_FUSED)
            dot = builder.call(total, [real(0), terms], fastmath=("reassoc", *_FUSED))
            target = builder.gep(targets, [loop.index])
            change, old = builder.fmul(dot, factor, flags=_FUSED), _load(builder, target, real)
            _store(builder, builder.fadd(change, old, flags=_FUSED), target)
        return context.get_dummy_value()

    return types.void(c, A, b, types.float64), generate


set_product = _product(_Form())
"""C = factor A B."""

set_lower_product = _product(_Form(lower=True))
"""C = factor A B, for a square A with zeros above its diagonal."""

add_product = _product(_Form(adds=True))
"""C += factor A B."""

set_transposed_product = _product(_Form(transposed=True))
"""C = factor Aᵀ B."""

add_transposed_product = _product(_Form(adds=True, transposed=True))
"""C += factor Aᵀ B."""
