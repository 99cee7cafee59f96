"""The answers that a GPU must give are the CPU's."""

import pytest

from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.parity import answers
from gpulighter._backends.selftest import CPU_ANSWERS


@pytest.mark.parametrize("case", CPU_ANSWERS)
def test_the_stored_answers_are_the_cpus(case):
    assert answers(CpuBackend(), case) == CPU_ANSWERS[case]
