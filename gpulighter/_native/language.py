"""The small language that CPU kernels are written in.

Every scalar is a signed 64-bit integer. Every array is a bare pointer:
reading an element widens it, writing one truncates, `array[n:]` is pointer arithmetic, nothing is
bounds-checked. Named tuples group them. The primitives below are lowered to target-independent LLVM
in `intrinsics`; kernel modules can therefore be imported without numba.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

from gpulighter._native.loader import Kernel

Bytes = Annotated[Any, "uint8"]
Words = Annotated[Any, "int64"]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Mark an entry point, which Python calls with NumPy arrays for its pointers. It returns an integer or nothing."""
    return cast(Function, Kernel(function))


def inline(function: Function) -> Function:
    """Mark a helper that is always inlined. Undecorated helpers are left to the optimiser."""
    function.always_inline = True  # type: ignore[attr-defined]
    return function


def signed(value: int) -> int:
    """Return the signed integer with the same 64 bits, for writing constants as the CUDA source does."""
    return (value + 2**63) % 2**64 - 2**63


def _primitive(name: str) -> Callable[..., Any]:
    """Return a placeholder, which the compiler replaces by the intrinsic of this name."""

    def compiled_only(*arguments: Any) -> Any:
        raise TypeError(f"{name} exists only inside compiled kernels")

    compiled_only.primitive = name  # type: ignore[attr-defined]
    return compiled_only


Unary = Callable[[int], int]
Binary = Callable[[int, int], int]

shift_down: Binary = _primitive("shift_down")  # logical, by 0..63
funnel_down: Callable[[int, int, int], int] = _primitive("funnel_down")  # (high:low) >> n % 64
wrapping_add: Binary = _primitive("wrapping_add")
wrapping_mul: Binary = _primitive("wrapping_mul")
high_product: Binary = _primitive("high_product")  # the upper 64 bits, unsigned
unsigned_min: Binary = _primitive("unsigned_min")
count_ones: Unary = _primitive("count_ones")
trailing_zeros: Unary = _primitive("trailing_zeros")  # 64 for zero
leading_zeros: Unary = _primitive("leading_zeros")  # likewise
reversed_bits: Unary = _primitive("reversed_bits")  # slow on x86, unless the loop compiles to vector code
word_at_byte: Callable[[Any, int], int] = _primitive("word_at_byte")  # unaligned, little-endian
put_word: Callable[[Bytes, int], None] = _primitive("put_word")  # likewise
# (first, second, words, apart): stores both with their bits reversed, at words[0] and words[apart].
store_reversed: Callable[[int, int, Words, int], None] = _primitive("store_reversed")

# Stack space of a constant size, uninitialised, valid until the calling function returns.
local_words: Callable[[int], Words] = _primitive("local_words")
local_bytes: Callable[[int], Bytes] = _primitive("local_bytes")

prefetch: Callable[[Any], None] = _primitive("prefetch")
atomic_or: Callable[[Words, int], int] = _primitive("atomic_or")
atomic_add: Callable[[Words, int], int] = _primitive("atomic_add")
compare_and_swap: Callable[[Words, int, int], int] = _primitive("compare_and_swap")  # returns the old value
copy_bytes: Callable[[Bytes, Bytes, int], None] = _primitive("copy_bytes")  # (to, from, count); may overlap

# Each looks at 32 bytes at once and returns one bit per byte.
bytes_equal: Callable[[Bytes, int, int], int] = _primitive("bytes_equal")  # byte & mask == value
bytes_within: Callable[[Bytes, int, int], int] = _primitive("bytes_within")  # low <= byte <= high
bytes_matching: Callable[[Bytes, Bytes], int] = _primitive("bytes_matching")
# to[i] = min(max(from[i] - offset, 0), ceiling) for 32 bytes.
rebase_bytes: Callable[[Bytes, Bytes, int, int], None] = _primitive("rebase_bytes")
# (words, key, multiplier, limit): one bit for each of 16 words, set if `((word ^ key) * multiplier) >> 32 < limit`.
scrambled_below: Callable[[Words, int, int, int], int] = _primitive("scrambled_below")
# (bucket, key, salts): bit j is bit `(key * salts[j]) mod 2^32 >> 27` of the bucket's 32-bit word j % 4.
salted_bits: Callable[[Words, int, tuple[int, ...]], int] = _primitive("salted_bits")
# (key, wanted, salts, half): one 64-bit half of a bucket in which only the wanted ones of those bits are set.
salted_pattern: Callable[[int, int, tuple[int, ...], int], int] = _primitive("salted_pattern")
