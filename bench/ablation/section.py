"""`python -m bench ablation`: runs a worker for each tuned number, and lists a read set that got worse."""

import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bench.ablation import worker
from bench.ablation.panel import panel
from bench.ablation.settings import CHANGED_VALUES, NEVER, OTHER_PURPOSES, REASONS_TO_KEEP
from bench.ablation.worker import LEAST_BASES, SIZE_TOLERANCE, Job, PanelSet, Score, worsening
from bench.harness import Bench, Table, tables_on
from gpulighter._native.cache import PACKAGE

SEEDS = range(4)
PAGE = PACKAGE.parent / "docs" / "benchmarks-ablation.md"


def _is_compiled(name: str) -> bool:
    """Return whether a module with kernels uses the number.

    Those are compiled from their source, in another process.
    """
    sources = (path.read_text() for path in PACKAGE.rglob("*.py"))
    return any("_native.language import" in source and re.search(rf"\b{name}\b", source) for source in sources)


def _scores(job: Job, work: Path) -> dict[str, Score]:
    cache = work / "ablation-cache"
    with tempfile.TemporaryDirectory(dir=work) as folder:
        if job.change and _is_compiled(job.change[1]):
            module, name, value = job.change
            shutil.copytree(PACKAGE, Path(folder, PACKAGE.name))
            with open(Path(folder, *module.split(".")).with_suffix(".py"), "a") as source:
                source.write(f"{name} = {value!r}\n")
            cache = shutil.copytree(cache, Path(folder, "cache"))
        variables = {"PYTHONPATH": str(PACKAGE.parent), "GPULIGHTER_CACHE_DIR": str(cache), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-m", worker.__name__]
        printed = subprocess.check_output(command, input=pickle.dumps(job), cwd=folder, env=os.environ | variables)
    return {name: Score(*score) for name, score in json.loads(printed).items()}


def _outcome(job: Job, work: Path) -> tuple[str, str]:
    """Return a read set that the job's change makes worse, and how."""
    try:
        scores = _scores(job, work)
    except subprocess.CalledProcessError:
        return "**not measured**", "the program fails with this value"
    last = list(scores)[-1]
    if how := worsening(scores[last], job.by_seed[last]):
        return last, how
    is_identical = all(score == job.by_seed[of_set][0] for of_set, score in scores.items())
    unmoved, reason = (
        "no score changes" if is_identical else "scores change within the spread",
        REASONS_TO_KEEP.get(job.change[1]),
    )
    return "**none**", f"{unmoved}. Kept because {reason}" if reason else unmoved


def _shown(value: Any) -> str:
    return "no limit" if value == NEVER else f"{value:.3g}" if isinstance(value, float) else str(value)


def _likeliest_first(sets: list[PanelSet], name: str) -> list[PanelSet]:
    """Return the panel, starting with the set that the manual names for this number. That saves most of the time."""
    earlier = {row[0]: row[2] for table in tables_on(PAGE.read_text()) for row in table.rows}
    return sorted(sets, key=lambda panel_set: panel_set.name != earlier.get(f"`{name}`"))


def ablation(bench: Bench) -> Iterator[Table]:
    sets = panel(bench.work, bench.labelled)
    others = "; ".join(f"{', '.join(f'`{name}`' for name in names)} ({why})" for why, names in OTHER_PURPOSES.items())
    method = (
        "Each number in `gpulighter/_tuning` is changed in turn, so that its rule is off where it can be. The "
        f"{len(sets)} read sets of `bench/ablation/panel.py` are then corrected until one gets worse by more than the "
        f"spread between {len(SEEDS)} seeds and by more than {LEAST_BASES} bases, or its estimated genome size moves "
        f"by {SIZE_TOLERANCE:.0%}. So the table names one such set, not the worst. Not varied are the numbers of "
        f"the published methods, and these: {others}."
    )
    table = Table("Ablation", method, ["Number", "Changed to", "A read set that gets worse", "How"])
    changes = [
        (f"gpulighter._tuning.{module}", name, value)
        for module, values in CHANGED_VALUES.items()
        for name, value in values.items()
        if not bench.numbers or name in bench.numbers
    ]
    # The first run compiles the kernels, which all later ones share.
    _scores(Job(sets[:1]), bench.work)
    with ThreadPoolExecutor(bench.threads) as pool:
        unchanged = list(pool.map(lambda seed: _scores(Job(sets, seed), bench.work), SEEDS))
        by_seed = {name: [scores[name] for scores in unchanged] for name in unchanged[0]}
        jobs = (Job(_likeliest_first(sets, change[1]), 0, change, by_seed) for change in changes)
        for (_, name, value), outcome in zip(
            changes, pool.map(lambda job: _outcome(job, bench.work), jobs), strict=True
        ):
            table.add(f"`{name}`", _shown(value), *outcome)
    yield table
