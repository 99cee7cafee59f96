"""Lowers the primitives of `language`, which says what each does. Only generic LLVM is emitted, so any CPU will do."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
BYTE_VECTOR = ir.VectorType(I8, 32)
LANE_VECTOR = ir.VectorType(I32, 8)
BUCKET_VECTOR = ir.VectorType(I32, 4)
WORD_VECTOR = ir.VectorType(I64, 16)
ELEMENTS = {"uint8": I8, "int64": I64}

PRIMITIVES: dict[str, Any] = {}


class Pointer(types.Type):  # type: ignore[misc]
    """A bare pointer whose elements all read as int64, so kernels never mix integer types."""

    def __init__(self, element: str) -> None:
        self.element = element
        super().__init__(f"Pointer({element})")


@register_model(Pointer)
class PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pointer: Pointer) -> None:
        super().__init__(manager, pointer, ELEMENTS[pointer.element].as_pointer())


def _widened(numba_type: Any) -> Any:
    return types.int64 if isinstance(numba_type, types.Integer | types.Boolean) else numba_type


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Register `emit(builder, *values)` under its name; integer arguments arrive as i64."""

    def register(emit: Callable[..., Any]) -> Any:
        def typed(*argument_types: Any) -> Any:
            def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
                value = emit(builder, *values)
                return context.get_dummy_value() if result is types.none else value

            return result(*map(_widened, argument_types)), generate

        # numba reads the arity from the Python signature.
        by_arity: dict[int, Callable[..., Any]] = {
            1: lambda _context, a: typed(a),
            2: lambda _context, a, b: typed(a, b),
            3: lambda _context, a, b, c: typed(a, b, c),
            4: lambda _context, a, b, c, d: typed(a, b, c, d),
        }
        PRIMITIVES[emit.__name__] = intrinsic(by_arity[emit.__code__.co_argcount - 1])
        return emit

    return register


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    declared = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), values)


def _splat(builder: Any, value: Any, vector: Any) -> Any:
    single = builder.insert_element(vector(ir.Undefined), builder.trunc(value, vector.element), I32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(I32, vector.count)(None))


def _load_vector(builder: Any, pointer: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=1)


def _bit_per_lane(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), I64)


@_primitive(types.int64)
def shift_down(builder: Any, value: Any, count: Any) -> Any:
    return builder.lshr(value, count)


@_primitive(types.int64)
def funnel_down(builder: Any, high: Any, low: Any, count: Any) -> Any:
    return _call(builder, "llvm.fshr.i64", I64, high, low, count)


@_primitive(types.int64)
def wrapping_add(builder: Any, left: Any, right: Any) -> Any:
    return builder.add(left, right)


@_primitive(types.int64)
def wrapping_mul(builder: Any, left: Any, right: Any) -> Any:
    return builder.mul(left, right)


@_primitive(types.int64)
def high_product(builder: Any, left: Any, right: Any) -> Any:
    wide = ir.IntType(128)
    return builder.trunc(builder.lshr(builder.mul(builder.zext(left, wide), builder.zext(right, wide)), wide(64)), I64)


@_primitive(types.int64)
def unsigned_min(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


@_primitive(types.int64)
def count_ones(builder: Any, value: Any) -> Any:
    return builder.ctpop(value)


@_primitive(types.int64)
def trailing_zeros(builder: Any, value: Any) -> Any:
    return builder.cttz(value, cgutils.false_bit)


@_primitive(types.int64)
def leading_zeros(builder: Any, value: Any) -> Any:
    return builder.ctlz(value, cgutils.false_bit)


@_primitive(types.int64)
def reversed_bits(builder: Any, value: Any) -> Any:
    return builder.bitreverse(value)


@_primitive(types.none)
def put_word(builder: Any, target: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(target, I64.as_pointer()), align=1)


@_primitive(types.int64)
def word_at_byte(builder: Any, words: Any, offset: Any) -> Any:
    return _load_vector(builder, builder.gep(builder.bitcast(words, I8.as_pointer()), [offset]), I64)


@_primitive(types.none)
def store_reversed(builder: Any, first: Any, second: Any, words: Any, apart: Any) -> None:
    """Reverse both words as one vector. x86 has no scalar instruction, but reverses a vector in two look-ups."""
    pair = ir.VectorType(I64, 2)
    both = builder.insert_element(builder.insert_element(pair(ir.Undefined), first, I32(0)), second, I32(1))
    reversed_pair = _call(builder, "llvm.bitreverse.v2i64", pair, both)
    builder.store(builder.extract_element(reversed_pair, I32(0)), words)
    builder.store(builder.extract_element(reversed_pair, I32(1)), builder.gep(words, [apart]))


@_primitive(types.none)
def prefetch(builder: Any, pointer: Any) -> None:
    """Prefetch into the second cache.

    The first can wait for few lines at once, which takes a Zen 4 2.5 times as long.
    """
    for_reading, into_second_cache, data = I32(0), I32(2), I32(1)
    address = builder.bitcast(pointer, I8.as_pointer())
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, into_second_cache, data)


@_primitive(types.int64)
def atomic_or(builder: Any, pointer: Any, bits: Any) -> Any:
    return builder.atomic_rmw("or", pointer, bits, "monotonic")


@_primitive(types.int64)
def atomic_add(builder: Any, pointer: Any, amount: Any) -> Any:
    return builder.atomic_rmw("add", pointer, amount, "monotonic")


@_primitive(types.int64)
def compare_and_swap(builder: Any, pointer: Any, expected: Any, value: Any) -> Any:
    return builder.extract_value(builder.cmpxchg(pointer, expected, value, "monotonic"), 0)


@_primitive(types.none)
def copy_bytes(builder: Any, target: Any, source: Any, count: Any) -> None:
    cgutils.raw_memmove(builder, target, source, count, 1)


@_primitive(types.int64)
def bytes_equal(builder: Any, text: Any, mask: Any, value: Any) -> Any:
    masked = builder.and_(_load_vector(builder, text, BYTE_VECTOR), _splat(builder, mask, BYTE_VECTOR))
    return _bit_per_lane(builder, builder.icmp_unsigned("==", masked, _splat(builder, value, BYTE_VECTOR)))


@_primitive(types.int64)
def bytes_within(builder: Any, text: Any, low: Any, high: Any) -> Any:
    above_low = builder.sub(_load_vector(builder, text, BYTE_VECTOR), _splat(builder, low, BYTE_VECTOR))
    span = _splat(builder, builder.sub(high, low), BYTE_VECTOR)
    return _bit_per_lane(builder, builder.icmp_unsigned("<=", above_low, span))


@_primitive(types.int64)
def bytes_matching(builder: Any, first: Any, second: Any) -> Any:
    both = (_load_vector(builder, text, BYTE_VECTOR) for text in (first, second))
    return _bit_per_lane(builder, builder.icmp_unsigned("==", *both))


@_primitive(types.none)
def rebase_bytes(builder: Any, target: Any, source: Any, offset: Any, ceiling: Any) -> None:
    loaded = _load_vector(builder, source, BYTE_VECTOR)
    lowered = _call(builder, "llvm.usub.sat.v32i8", BYTE_VECTOR, loaded, _splat(builder, offset, BYTE_VECTOR))
    capped = _call(builder, "llvm.umin.v32i8", BYTE_VECTOR, lowered, _splat(builder, ceiling, BYTE_VECTOR))
    builder.store(capped, builder.bitcast(target, BYTE_VECTOR.as_pointer()), align=1)


@_primitive(types.int64)
def scrambled_below(builder: Any, words: Any, key: Any, multiplier: Any, limit: Any) -> Any:
    keyed = builder.xor(_load_vector(builder, words, WORD_VECTOR), _splat(builder, key, WORD_VECTOR))
    scrambled = builder.lshr(builder.mul(keyed, _splat(builder, multiplier, WORD_VECTOR)), WORD_VECTOR([32] * 16))
    return _bit_per_lane(builder, builder.icmp_signed("<", scrambled, _splat(builder, limit, WORD_VECTOR)))


def _salted_places(builder: Any, key: Any, salts: Any) -> Any:
    multipliers = LANE_VECTOR(ir.Undefined)
    for lane in range(LANE_VECTOR.count):
        salt = builder.trunc(builder.extract_value(salts, lane), I32)
        multipliers = builder.insert_element(multipliers, salt, I32(lane))
    return builder.lshr(builder.mul(_splat(builder, key, LANE_VECTOR), multipliers), LANE_VECTOR([27] * 8))


@_primitive(types.int64)
def salted_bits(builder: Any, bucket: Any, key: Any, salts: Any) -> Any:
    words = _load_vector(builder, bucket, BUCKET_VECTOR)
    twice = builder.shuffle_vector(words, words, LANE_VECTOR([0, 1, 2, 3] * 2))
    shifted = builder.lshr(twice, _salted_places(builder, key, salts))
    return _bit_per_lane(builder, builder.trunc(shifted, ir.VectorType(ir.IntType(1), 8)))


@_primitive(types.int64)
def salted_pattern(builder: Any, key: Any, wanted: Any, salts: Any, half: Any) -> Any:
    spread = builder.lshr(_splat(builder, wanted, LANE_VECTOR), LANE_VECTOR(list(range(8))))
    bits = builder.shl(builder.and_(spread, LANE_VECTOR([1] * 8)), _salted_places(builder, key, salts))
    words = builder.or_(*(builder.shuffle_vector(bits, bits, BUCKET_VECTOR([*range(at, at + 4)])) for at in (0, 4)))
    return builder.extract_element(builder.bitcast(words, ir.VectorType(I64, 2)), half)


def _local(element: str) -> Any:
    """Return an intrinsic that allocates an array of this element type on the stack. Its size must be a constant."""

    def typed(_context: Any, size: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
            with builder.goto_entry_block():
                return builder.alloca(ELEMENTS[element], size.literal_value)

        return (Pointer(element)(size), generate) if isinstance(size, types.IntegerLiteral) else None

    return intrinsic(prefer_literal=True)(typed)


PRIMITIVES.update(local_words=_local("int64"), local_bytes=_local("uint8"))


def _type_read(_context: Any, pointer: Any, index: Any) -> Any:
    """Type `pointer[index]`, which gives an int64, and `pointer[start:]`, which gives a pointer."""

    def advance(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.extract_value(values[1], 0)], inbounds=True)

    def load(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = builder.load(builder.gep(values[0], [values[1]], inbounds=True))
        return builder.zext(value, I64) if pointer.element.startswith("uint") else value

    if isinstance(index, types.SliceType):
        return pointer(pointer, index), advance
    return types.int64(pointer, types.int64), load


def _type_write(_context: Any, pointer: Any, _index: Any, _value: Any) -> Any:
    """Type and generate the store behind `pointer[index] = value`, which truncates the value to the element's width."""

    def store(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        base, index, value = values
        if pointer.element.startswith("uint"):
            value = builder.trunc(value, ELEMENTS[pointer.element])
        builder.store(value, builder.gep(base, [index], inbounds=True))
        return context.get_dummy_value()

    return types.none(pointer, types.int64, types.int64), store


_read, _write = intrinsic(_type_read), intrinsic(_type_write)
_ACCESSOR_OPTIONS = {"forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}


@overload(operator.getitem, jit_options=_ACCESSOR_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _getitem(pointer: Any, index: Any) -> Any:
    return (lambda pointer, index: _read(pointer, index)) if isinstance(pointer, Pointer) else None


@overload(operator.setitem, jit_options=_ACCESSOR_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _setitem(pointer: Any, index: Any, value: Any) -> Any:
    return (lambda pointer, index, value: _write(pointer, index, value)) if isinstance(pointer, Pointer) else None


def argument_unpacker(tuple_type: Any) -> Any:
    """Return an intrinsic that rebuilds `tuple_type` from its leaves, stored in order as 64-bit words."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        position = 0

        def build(numba_type: Any) -> Any:
            nonlocal position
            if isinstance(numba_type, types.BaseTuple):
                return context.make_tuple(builder, numba_type, [build(member) for member in numba_type])
            word = builder.load(builder.gep(values[0], [I64(position)]))
            position += 1
            return builder.inttoptr(word, context.get_value_type(numba_type)) if numba_type != types.int64 else word

        return build(tuple_type)

    return intrinsic(lambda _context, words: (tuple_type(words), generate))
