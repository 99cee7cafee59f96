"""`python -m tests.fuzz FIRST STOP` runs the jobs of those seeds on the checked build, and prints each seed first."""

import contextlib
import logging
import os
import sys
import tempfile

os.environ["NUMBA_OPT"] = "0"

from tests.fuzz import checked_build, jobs

checked_build.install()
logging.disable()
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for seed in range(*map(int, sys.argv[1:])):
        print(seed, end=" ", flush=True)
        print(jobs.run_job(seed), flush=True)
