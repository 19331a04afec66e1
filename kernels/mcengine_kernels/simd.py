"""Explicit vectors for Numba.

LLVM maps a `Vector` onto whatever the processor has (one AVX-512 register, two of AVX2, four of NEON),
so speed does not hang on the auto-vectoriser. The usual operators work lane by lane, and a scalar
operand is broadcast. A complex vector is a float vector of double width: real lanes, then imaginary.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mcengine_kernels import LANES
from mcengine_kernels.jit import intrinsic, part


class Vector(types.Type):
    """The Numba type of `width` numbers in vector registers."""

    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Vector({dtype}x{width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


FLOATS, WORDS, COMPLEX = Vector(types.float32), Vector(types.uint32), Vector(types.float32, 2 * LANES)
Emit = Callable[[Any, Any, Any, Sequence[Any]], Any]


def _shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


def spread(builder: Any, scalar: Any, vector_type: Any) -> Any:
    """An LLVM vector with `scalar` in every lane."""
    empty = ir.Constant(vector_type, ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * vector_type.count)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """`value` as a `vector`: a scalar is cast and broadcast."""
    if isinstance(kind, Vector):
        return value
    return spread(builder, context.cast(builder, value, kind, vector.dtype), context.get_value_type(vector))


def _operands(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> list[Any]:
    pairs = zip(args, signature.args, strict=True)
    return [_spread(context, builder, value, kind, signature.return_type) for value, kind in pairs]


def _common(*kinds: Any) -> Vector | None:
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    """Call the lane-wise intrinsic `llvm.<name>`."""
    kind = args[0].type
    full = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    declared = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(args)), full)
    return builder.call(declared, args)


def _define_operator(function: Any, for_floats: str, for_integers: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _common(a, b))

    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        name = for_floats if isinstance(signature.return_type.dtype, types.Float) else for_integers
        return getattr(builder, name)(*_operands(context, builder, signature, args))

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(emit)


for _function, _names in {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", ""),
    operator.and_: ("", "and_"),
    operator.or_: ("", "or_"),
    operator.xor: ("", "xor"),
    operator.lshift: ("", "shl"),
    operator.rshift: ("", "lshr"),
}.items():
    _define_operator(_function, *_names)


def _lanewise(vector: Vector | None, kinds: Sequence[Any], build: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        return build(builder, *_operands(context, builder, signature, args))

    return None if vector is None else (vector(*kinds), emit)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once where the processor can."""
    return _lanewise(_common(a, b, c), (a, b, c), lambda builder, *v: call_llvm(builder, "fmuladd", *v))


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _lanewise(a, (a,), lambda builder, v: call_llvm(builder, "sqrt", v))


def _extreme(comparison: str, a: Any, b: Any) -> Any:
    vector = _common(a, b)
    floats = vector is not None and isinstance(vector.dtype, types.Float)

    def build(builder: Any, x: Any, y: Any) -> Any:
        compare = builder.fcmp_ordered if floats else builder.icmp_unsigned
        return builder.select(compare(comparison, x, y), x, y)

    return _lanewise(vector, (a, b), build)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _extreme(">", a, b)


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    return _extreme("<", a, b)


@intrinsic
def where_above(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where the word a exceeds b, `otherwise` in the rest."""

    def build(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.icmp_unsigned(">", x, y), yes, no)

    return _lanewise(WORDS, (a, b, then, otherwise), build)


@intrinsic
def lanes_within(typing: Any, a: Any, limit: Any) -> Any:
    """An integer with a bit for each lane whose size is at most the `limit`, from the lowest bit up."""

    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        most = _spread(context, builder, args[1], limit, a)
        flags = builder.fcmp_ordered("<=", call_llvm(builder, "fabs", args[0]), most)
        return builder.zext(builder.bitcast(flags, ir.IntType(a.width)), ir.IntType(64))

    return types.int64(a, limit), emit


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The place of the lowest bit that is set."""
    return word(word), lambda _, builder, __, v: builder.cttz(v[0], cgutils.true_bit)


@intrinsic
def full(typing: Any, value: Any, dtype: Any) -> Any:
    """A vector of `dtype` with the scalar `value` in every lane."""
    vector = Vector(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        return _spread(context, builder, args[0], signature.args[0], vector)

    return vector(value, dtype), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """The words 0, 1, 2, ..."""
    return WORDS(), lambda context, *_: ir.Constant(context.get_value_type(WORDS), list(range(LANES)))


@intrinsic
def convert(typing: Any, a: Any, dtype: Any) -> Any:
    """The same values in another type. Words that become floats count as signed."""
    target = Vector(dtype.instance_type)
    wider = target.dtype.bitwidth > a.dtype.bitwidth
    if isinstance(a.dtype, types.Float):
        name = "fpext" if wider else "fptrunc"
    else:
        name = "sitofp" if isinstance(target.dtype, types.Float) else "zext" if wider else "trunc"

    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        return args[0] if a == target else getattr(builder, name)(args[0], context.get_value_type(target))

    return target(a, dtype), emit


@intrinsic
def bits(typing: Any, a: Any) -> Any:
    """The same bits seen the other way: floats as words, words as floats."""
    target = WORDS if a == FLOATS else FLOATS
    return target(a), lambda context, builder, _, v: builder.bitcast(v[0], context.get_value_type(target))


@intrinsic
def rotate(typing: Any, a: Any) -> Any:
    """Each lane takes the value of the next, and the last that of the first."""
    return a(a), lambda _, builder, __, v: _shuffle(builder, v[0], v[0], [*range(1, LANES), 0])


@intrinsic
def lane_sum(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        total = builder.extract_element(args[0], ir.IntType(32)(0))
        for lane in range(1, LANES):
            total = builder.fadd(total, builder.extract_element(args[0], ir.IntType(32)(lane)))
        return total

    return a.dtype(a), emit


@intrinsic
def tree_sum(typing: Any, a: Any) -> Any:
    """The sum of the lanes by halves, which is quicker than in their order."""

    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        total = args[0]
        while half := total.type.count // 2:
            total = builder.fadd(*(_shuffle(builder, total, total, range(first, first + half)) for first in (0, half)))
        return builder.extract_element(total, ir.IntType(32)(0))

    return a.dtype(a), emit


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    """The complex vector re + i im."""
    return COMPLEX(re, im), lambda _, builder, __, v: _shuffle(builder, v[0], v[1], range(2 * LANES))


@intrinsic
def real(typing: Any, z: Any) -> Any:
    return FLOATS(z), lambda _, builder, __, v: _shuffle(builder, v[0], v[0], range(LANES))


@intrinsic
def imag(typing: Any, z: Any) -> Any:
    return FLOATS(z), lambda _, builder, __, v: _shuffle(builder, v[0], v[0], range(LANES, 2 * LANES))


@intrinsic
def times_i(typing: Any, z: Any) -> Any:
    lanes = [*range(3 * LANES, 4 * LANES), *range(LANES)]
    return COMPLEX(z), lambda _, builder, __, v: _shuffle(builder, v[0], builder.fneg(v[0]), lanes)


def address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Vector) -> Any:
    """A pointer to the `vector` that starts `offset` elements into a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(vector).as_pointer())


def _load(array: Any, vector: Vector, stride: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        offset = builder.mul(args[1], args[1].type(stride))
        return builder.load(address(context, builder, array, args[0], offset, vector), align=4)

    return (vector(array, types.intp), emit) if array.layout == "C" else None


def _store(array: Any, vector: Vector, stride: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        offset, value = builder.mul(args[1], args[1].type(stride)), args[2]
        builder.store(value, address(context, builder, array, args[0], offset, vector), align=4)
        return context.get_dummy_value()

    fits = array.layout == "C" and array.dtype == vector.dtype
    return (types.none(array, types.intp, vector), emit) if fits else None


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row number `row` of a contiguous array of any shape. No bounds are checked, here or below."""
    return _load(array, Vector(array.dtype), LANES)


@intrinsic
def load_complex(typing: Any, array: Any, index: Any) -> Any:
    return _load(array, COMPLEX, 2 * LANES)


@intrinsic
def load_at(typing: Any, array: Any, offset: Any) -> Any:
    """The vector that starts `offset` elements into the array."""
    return _load(array, Vector(array.dtype), 1)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The counterpart of `load` and `load_complex`."""
    return _store(array, value, value.width)


@part
def conjugate(z: Any) -> Any:
    return join(real(z), 0.0 - imag(z))


@part
def times(z: Any, re: float, im: float) -> Any:
    """A complex vector times the number re + i im."""
    return fma(times_i(z), im, z * re)


@part
def scaled(z: Any, re: float, im: float) -> Any:
    """A complex vector with each of its parts times a factor of its own."""
    return join(real(z) * re, imag(z) * im)
