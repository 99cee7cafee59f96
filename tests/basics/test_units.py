"""Sizes as people write them."""

import pytest

from gpulighter._basics.units import parse_size


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("4.6m", 4_600_000),
        ("100M", 10**8),
        ("3 Gb", 3 * 10**9),
        ("4,641,652", 4641652),
        ("5e6", 5_000_000),
        ("2GiB", 2**31),
        (7.0, 7),
    ],
)
def test_sizes(text, size):
    assert parse_size(text, "size") == size
