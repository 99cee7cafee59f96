"""Sizes and lists, as people write them and as memories round them."""

import re
from collections.abc import Sequence

from gpulighter._basics.errors import UsageError

MOST_NAMED = 4
_SIZE = re.compile(r"(\d+\.?\d*(?:e\+?\d{1,2})?|\.\d+)\s*([kmgt]?)(i?b|bp)?")


def parse_size(size: int | float | str, what: str) -> int:
    """Parse a size such as `4.6m`, `100Mb`, `4,641,652` or `3e9`. Units are powers of 1000, or with an `i` of 1024."""
    found = _SIZE.fullmatch(re.sub(r"_|,(?=\d{3}(?!\d))", "", str(size).strip().lower()))
    value = found and round(float(found[1]) * (1024 if found[3] == "ib" else 1000) ** " kmgt".index(found[2] or " "))
    if not value:
        raise UsageError(f"{what} must be a positive size such as 500k, 4.6m or 3g, not {size!r}")
    return value


def rounded_up(size: int, unit: int) -> int:
    return -(-size // unit) * unit


def with_unit(amount: float, unit: str) -> str:
    """Return the amount with three digits and a prefix, such as "4.64 Mb"."""
    for prefix in ("", "k", "M", "G"):
        if amount < 999.5:
            return f"{amount:.3g} {prefix}{unit}"
        amount /= 1000
    return f"{amount:,.1f} T{unit}"


def some_of(names: Sequence[str], plural: str) -> str:
    """List the names for a message, or the first few of many."""
    if len(names) <= MOST_NAMED:
        return ", ".join(names)
    return f"{', '.join(names[: MOST_NAMED - 1])} and {len(names) - MOST_NAMED + 1:,} more {plural}"
