"""The CPU kernels with every read and write checked, for the process that calls `install`.

A pointer becomes its address and the bounds of the array that it came from. A stray access executes an illegal
instruction, and faulthandler then names the kernel. Stack space starts as junk, so that relying on it shows too.
"""

import faulthandler
import hashlib
import os
import tempfile
from itertools import product
from pathlib import Path

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gpulighter._native import compiler, intrinsics, loader
from gpulighter._native.intrinsics import ELEMENTS, I8, I64, Pointer

JUNK = 0xA5
# For each primitive that takes pointers: given its arguments, the (pointer, offset, size) in bytes of all it touches.
TOUCHED = {
    "put_word": lambda builder, target, value: [(target, 0, 8)],
    "word_at_byte": lambda builder, words, offset: [(words, offset, 8)],
    "store_reversed": lambda builder, _, __, words, apart: [(words, 0, 8), (words, builder.mul(apart, I64(8)), 8)],
    "prefetch": lambda builder, pointer: [],
    "atomic_or": lambda builder, pointer, bits: [(pointer, 0, 8)],
    "atomic_add": lambda builder, pointer, amount: [(pointer, 0, 8)],
    "compare_and_swap": lambda builder, pointer, old, new: [(pointer, 0, 8)],
    "copy_bytes": lambda builder, target, source, count: [(target, 0, count), (source, 0, count)],
    "bytes_equal": lambda builder, text, mask, value: [(text, 0, 32)],
    "bytes_within": lambda builder, text, low, high: [(text, 0, 32)],
    "bytes_matching": lambda builder, first, second: [(first, 0, 32), (second, 0, 32)],
    "rebase_bytes": lambda builder, target, source, offset, ceiling: [(target, 0, 32), (source, 0, 32)],
    "scrambled_below": lambda builder, words, key, multiplier, limit: [(words, 0, 128)],
    "salted_bits": lambda builder, bucket, key, salts: [(bucket, 0, 16)],
}
# One that is not listed cannot take such a pointer, and fails to compile.
BOUNDED = ir.LiteralStructType([I64, I64, I64])


def _bounded(builder, address, low, high):
    return cgutils.make_anonymous_struct(builder, [address, low, high], BOUNDED)


def _check(builder, pointer, offset, size):
    """Returns the address."""
    address, low, high = (builder.extract_value(pointer, field) for field in range(3))
    offset, size = (I64(number) if isinstance(number, int) else number for number in (offset, size))
    start, room = builder.add(address, offset), builder.sub(high, low)
    is_outside = builder.icmp_unsigned(">", builder.sub(start, low), builder.sub(room, size))
    with builder.if_then(builder.or_(is_outside, builder.icmp_unsigned(">", size, room)), likely=False):
        intrinsics._call(builder, "llvm.trap", ir.VoidType())
    return start


def _checked_primitive(name):
    emit = getattr(intrinsics, name)

    def checked(builder, *values):
        for touched in TOUCHED[name](builder, *values):
            _check(builder, *touched)
        element = I64 if name in ("store_reversed", "atomic_or", "atomic_add", "compare_and_swap") else I8
        bare = [
            builder.inttoptr(builder.extract_value(value, 0), element.as_pointer()) if value.type == BOUNDED else value
            for value in values
        ]
        return emit(builder, *bare)

    by_arity = {
        1: lambda builder, a: checked(builder, a),
        2: lambda builder, a, b: checked(builder, a, b),
        3: lambda builder, a, b, c: checked(builder, a, b, c),
        4: lambda builder, a, b, c, d: checked(builder, a, b, c, d),
    }
    wrapper = by_arity[emit.__code__.co_argcount - 1]
    wrapper.__name__ = name
    intrinsics._primitive(types.none if emit.__annotations__["return"] is None else types.int64)(wrapper)


def _width(pointer_type):
    return ELEMENTS[pointer_type.element].width // 8


def _element(builder, pointer_type, pointer, index):
    address = _check(builder, pointer, builder.mul(index, I64(_width(pointer_type))), _width(pointer_type))
    return builder.inttoptr(address, ELEMENTS[pointer_type.element].as_pointer())


def _read(_context, pointer, index):
    def advance(_context, builder, _signature, values):
        step = builder.mul(builder.extract_value(values[1], 0), I64(_width(pointer)))
        return builder.insert_value(values[0], builder.add(builder.extract_value(values[0], 0), step), 0)

    def load(_context, builder, _signature, values):
        return builder.zext(builder.load(_element(builder, pointer, *values)), I64)

    is_slice = isinstance(index, types.SliceType)
    return (pointer(pointer, index), advance) if is_slice else (types.int64(pointer, types.int64), load)


def _write(_context, pointer, _index, _value):
    def store(context, builder, _signature, values):
        builder.store(builder.trunc(values[2], ELEMENTS[pointer.element]), _element(builder, pointer, *values[:2]))
        return context.get_dummy_value()

    return types.none(pointer, types.int64, types.int64), store


def _local(element):
    def typed(_context, count):
        def generate(_context, builder, _signature, _values):
            with builder.goto_entry_block():
                space = builder.alloca(ELEMENTS[element], count.literal_value)
            size, low = I64(count.literal_value * _width(Pointer(element))), builder.ptrtoint(space, I64)
            cgutils.memset(builder, builder.bitcast(space, I8.as_pointer()), size, JUNK)
            return _bounded(builder, low, low, builder.add(low, size))

        return (Pointer(element)(count), generate) if isinstance(count, types.IntegerLiteral) else None

    return intrinsic(prefer_literal=True)(typed)


def _argument_unpacker(tuple_type):
    def generate(context, builder, _signature, values):
        words = builder.inttoptr(builder.extract_value(values[0], 0), I64.as_pointer())
        loads = (builder.load(builder.gep(words, [I64(position)])) for position in range(1000))

        def build(numba_type):
            if isinstance(numba_type, types.BaseTuple):
                return context.make_tuple(builder, numba_type, [build(member) for member in numba_type])
            word = next(loads)
            return word if numba_type == types.int64 else _bounded(builder, word, word, next(loads))

        return build(tuple_type)

    return intrinsic(lambda _context, words: (tuple_type(words), generate))


def _with_ends(flattener_for):
    def flattener(name, annotation):
        flatten = flattener_for(name, annotation)

        def with_end(array, words):
            flatten(array, words)
            words.append(words[-1] + array.nbytes)

        return with_end if loader.element_of(annotation) else flatten

    return flattener


def _compiled_here(modules, targets):
    return {key: compiler.stamped_object(*key) for key in product(modules, targets)}


def install():
    """Before any kernel is loaded."""
    digest = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir(), f"gpulighter-checked-{os.getuid()}-{digest}")
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.lstat().st_uid == os.getuid()
    os.environ["GPULIGHTER_CACHE_DIR"] = str(folder)
    faulthandler.enable()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    register_model(Pointer)(lambda manager, pointer: models.PrimitiveModel(manager, pointer, BOUNDED))
    for name in TOUCHED:
        _checked_primitive(name)
    intrinsics.PRIMITIVES.update(local_words=_local("int64"), local_bytes=_local("uint8"))
    intrinsics._read, intrinsics._write = intrinsic(_read), intrinsic(_write)
    compiler.argument_unpacker = _argument_unpacker
    loader._flattener, loader.compiled = _with_ends(loader._flattener), _compiled_here
