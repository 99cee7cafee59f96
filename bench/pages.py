"""The manual's pages of figures: which table stands where, and writing them."""

import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

from bench.harness import Table, tables_on


class Page(NamedTuple):
    suffix: str  # of its file's name
    heading: str
    titles: tuple[str, ...]


# A table that none of them lists goes to the first.
PAGES = (
    Page("", "Benchmarks", ("Real genomes", "A human pair", "Alleles")),
    Page(
        "-accuracy",
        "Accuracy in detail",
        (
            *(
                "From 0.1x to 100x",
                "Bacteria",
                "Uneven samples",
                "Alleles by fragments",
                "Protected qualities",
                "A gigabase",
            ),
            *("Trimming", "Assembly after trimming"),
            *("SNP calls", "Assembly", "Noisy reads downstream"),
            *("The four methods", "The Lighter paper's Table 1", "Quake, read by read"),
        ),
    ),
    Page("-ablation", "What each tuned number does", ("Ablation",)),
    Page(
        "-speed",
        "Speed and memory in detail",
        (
            *("A larger human pair", "A random genome", "A bacterium", "Memory against coverage"),
            *("Trimming time", "Many samples"),
            *("Start-up", "Precompiled code", "Workers on one gzip file"),
        ),
    ),
    Page(
        "-gpu",
        "GPU speed",
        (
            *("Checks on a GPU", "Jobs on a GPU", "Kernels on a GPU", "Random access on a GPU"),
            *("When a GPU pays", "A 30x human", "Where the time goes", "The GIL"),
            *("Text on the GPU", "The kernels for text"),
            *("GPU throughput model", "The kernels for k-mers", "CUDA kernels"),
        ),
    ),
)
OPENING = """\
# {heading}

Written by [`python -m bench`]({readme}). Times were measured on {machine}.
They vary with the machine and its load, so compare only within a table. See also: {others}.
"""


def _anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")


def _machines(path: Path, titles: list[str], measured: set[str], machine: str) -> str:
    """Return the machines to name on a page: this one, and those of the tables that it keeps."""
    named = re.search(r"Times were measured on (.*)\.\n", path.read_text()) if path.exists() else None
    earlier = named[1].split(" or on ") if named and not measured.issuperset(titles) else []
    return " or on ".join(dict.fromkeys(earlier + [machine] * (not measured.isdisjoint(titles))))


def write_pages(measured: list[Table], first: Path, machine: str) -> None:
    """Write the pages. Tables that were not measured again stay, and a link to `#a-table` finds its page."""
    paths = {page: first.with_stem(first.stem + page.suffix) for page in PAGES}
    earlier = [table for path in paths.values() if path.exists() for table in tables_on(path.read_text())]
    tables = {table.title: table for table in earlier + measured}
    homes = {_anchor(title): paths[page] for page in PAGES for title in page.titles}
    link = re.compile(rf"\]\((?:{re.escape(first.stem)}[\w.-]*)?#([\w-]+)\)")
    readme = os.path.relpath(Path(__file__).with_name("README.md"), first.parent)
    for page, path in paths.items():
        titles = [*page.titles, *(title for title in tables if _anchor(title) not in homes and path == first)]
        if titles := [title for title in titles if title in tables]:
            others = ", ".join(f"[{other.heading}]({paths[other].name})" for other in PAGES if other != page)
            machines = _machines(path, titles, {table.title for table in measured}, machine)
            opening = OPENING.format(heading=page.heading, readme=readme, machine=machines, others=others)
            text = "\n".join([opening, *(tables[title].markdown() for title in titles)])

            def placed(found: re.Match[str], here: Path = path) -> str:
                return f"]({homes[found[1]].name * (homes[found[1]] != here)}#{found[1]})"

            path.write_text(link.sub(placed, text))
    print(f"bench: wrote {first}", file=sys.stderr)
