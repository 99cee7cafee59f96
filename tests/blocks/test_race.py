"""`--gpu-io auto` follows the faster side, at a small cost."""

import heapq

import pytest

from gpulighter._blocks.race import Race

THREADS = 10


def seconds_for(blocks, seconds_on):
    """Simulate a pass in which a block takes `seconds_on(is_on_gpu, number)`."""
    now, free_at = 0.0, [0.0] * THREADS
    race = Race(THREADS, lambda: now)
    for number in range(blocks):
        now = heapq.heappop(free_at)
        heapq.heappush(free_at, now + seconds_on(race.goes_to_gpu(), number) * (1 + number % 7 / 100))
    return max(free_at)


@pytest.mark.parametrize("on_gpu", [0.2, 0.9, 1.1, 2, 10])
def test_a_pass_takes_little_longer_than_on_the_faster_side(on_gpu):
    best = seconds_for(8000, lambda *_: min(on_gpu, 1))
    assert seconds_for(8000, lambda is_on_gpu, _: on_gpu if is_on_gpu else 1) < best * (1.05 if on_gpu > 1 else 1.07)


def test_a_gpu_that_becomes_slow_loses_the_pass_again():
    seconds = seconds_for(8000, lambda is_on_gpu, number: (0.5 if number < 500 else 3) if is_on_gpu else 1)
    assert seconds < 1.25 * seconds_for(8000, lambda *_: 1)
