"""What every part of `python -m bench gpu` is told, and the file of results that they all add to."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Record = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    kit: Path
    work: Path
    results: Path
    text_bytes: int
    filter_bytes: int
    sanitizer: str | None
    is_small: bool  # a rehearsal, which takes a few of the tests

    def record(self, kind: str, name: str, **fields: Any) -> None:
        """Add a result at once, so that it outlasts a part that fails or runs out of time."""
        with open(self.results, "a") as results:
            print(json.dumps({"kind": kind, "name": name, **fields}), file=results)
        print(f"{kind} {name}: {json.dumps(fields)}", flush=True)


def read_records(files: list[Path]) -> dict[str, dict[str, Record]]:
    """Return the results by kind and name. A later one replaces an earlier one."""
    records: dict[str, dict[str, Record]] = {}
    for file in files:
        for record in map(json.loads, file.read_text().splitlines()):
            records.setdefault(record["kind"], {})[record["name"]] = record
    return records
