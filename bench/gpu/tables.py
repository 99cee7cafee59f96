"""Turns the results of `python -m bench gpu` into tables, each with the model's figures beside the measured ones."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from bench.gpu.kit import ROOT
from bench.gpu.settings import Record
from bench.harness import Table, tables_on
from bench.kernels import GPUS, PASSES, assumed_rates
from bench.model import HUMAN_TEXT_GB
from bench.pages import write_pages

Records = dict[str, dict[str, Record]]


def _modelled_gpu(records: Records) -> str | None:
    words = re.findall(r"\w+", records["machine"]["machine"]["gpu"])
    return next((specs for specs in GPUS if specs in words), None)


def _hardware(records: Records) -> str:
    machine = records["machine"]["machine"]
    return f"{machine['cpu']} with one {machine['gpu']}"


def _checks(records: Records) -> Table:
    method = f"By `python -m bench gpu` on {_hardware(records)}, with {records['machine']['machine']['software']}."
    table = Table("Checks on a GPU", method, ["Part", "Outcome", "Seconds", "Detail"])
    for name, part in records["part"].items():
        table.rows.append([name, part["outcome"], str(part["seconds"]), part["detail"].replace("|", "/")])
    return table


def _memory(records: Records) -> Table:
    method = f"Measured on {_hardware(records)}: look-ups and atomic inserts at random places, and nothing else."
    table = Table(
        "Random access on a GPU", method, ["Table, GB", "Look-ups, billions a second", "Inserts, billions a second"]
    )
    rates = [
        (f"{record['table_bytes'] / 1e9:.3g}", record["look_ups"], record["inserts"])
        for record in records["memory"].values()
    ]
    if specs := _modelled_gpu(records):
        rates.append((f"any, in [the model](#gpu-throughput-model) of the {specs}", *assumed_rates(specs)))
    table.rows += [[label, f"{look_ups / 1e9:.3g}", f"{inserts / 1e9:.3g}"] for label, look_ups, inserts in rates]
    return table


def _scale_to_a_human(job: Record) -> float:
    return HUMAN_TEXT_GB * 1e9 / job["text_bytes"]


def _jobs(records: Records) -> Table:
    latest = list(records["job"].values())[-1]
    jobs = [job for job in records["job"].values() if job["asked_sizes"] == latest["asked_sizes"]]
    method = (
        f"Measured on {_hardware(records)}: wall seconds for a gzipped pair of {latest['text_bytes'] / 1e9:.3g} GB of "
        f"text, at 30x of copies of human X, with Bloom filters forced to {latest['filter_bytes'] / 1e9:.3g} GB. "
        "Beside `--gpu-io` stands the share of the text that the GPU took. The GPU is busy while a kernel runs, by "
        "CUDA's events and in brackets by nvidia-smi. The last column scales the passes, in proportion, to the human "
        "of [the model](#a-30x-human), and is no measurement."
    )
    heads = ["Device", "Threads", *PASSES, "Total", "GPU busy", "Output's CRC-32", "A human, minutes"]
    table = Table("Jobs on a GPU", method, heads)
    for job in sorted(jobs, key=lambda job: (job["device"] == "cpu", job["threads"])):
        seconds, total = [job["seconds"].get(name, 0) for name in PASSES], job["seconds"]["total"]
        threads = f"{job['threads']} on {job['cores']} cores" if job["cores"] < job["threads"] else str(job["threads"])
        busy = f"{sum(job['kernel_seconds'].values()) / total:.0%}" if job["kernel_seconds"] else ""
        busy += "" if job["busy_percent"] is None else f" ({job['busy_percent']:.0f}%)"
        times = [f"{value:.1f}" for value in (*seconds, total)]
        minutes = f"{_scale_to_a_human(job) * sum(seconds) / 60:.1f}"
        way = "CPU" if job["device"] == "cpu" else f"GPU, `--gpu-io {job['gpu_io']}` ({job['gpu_io_share']:.0%})"
        table.rows.append([way, threads, *times, busy, job["checksum"], minutes])
    return table


def _modelled_seconds(specs: str | None) -> dict[str, str]:
    """Return the model's kernel time by pass, as the manual has it."""
    tables = {table.title: table for table in tables_on((ROOT / "docs/benchmarks-gpu.md").read_text())}
    model = tables["GPU throughput model"]
    return next((dict(zip(model.heads, row, strict=True)) for row in model.rows if row[0] == specs), {})


def _kernels(records: Records, job: Record) -> Table:
    method = (
        f"Measured on {_hardware(records)}, by CUDA's events, in the first job above with {job['threads']} threads. "
        "Launches that overlap share their time. A launch counts from when the host begins it, so short ones are "
        "overstated. The last two columns are for a 30x human: scaled in proportion, and from [the "
        "model](#gpu-throughput-model)."
    )
    heads = ["Pass", "Kernel", "Seconds", "The pass for a human, seconds", "In the model, seconds"]
    table, seconds = Table("Kernels on a GPU", method, heads), job["kernel_seconds"]
    modelled, listed = _modelled_seconds(_modelled_gpu(records)), {name for of in PASSES.values() for name in of}
    for step, names in (PASSES | {"text and others": sorted(seconds.keys() - listed)}).items():
        of_pass = [
            f"{_scale_to_a_human(job) * sum(seconds.get(name, 0) for name in names):.1f}",
            modelled.get(step, ""),
        ]
        for number, name in enumerate(names):
            table.rows.append([step, f"`{name}`", f"{seconds.get(name, 0):.3f}", *(["", ""] if number else of_pass)])
    return table


def tables_of(records: Records) -> Iterator[Table]:
    yield _checks(records)
    if "memory" in records:
        yield _memory(records)
    if "job" in records:
        yield _jobs(records)
        if on_gpu := [job for job in records["job"].values() if job["kernel_seconds"]]:
            yield _kernels(records, max(on_gpu, key=lambda job: job["threads"]))


def page_of(records: Records) -> str:
    if "machine" not in records:
        return "".join(f"{name} {part['outcome']}: {part['detail']}\n" for name, part in records["part"].items())
    caution = "**The GPU was emulated, so no time on this page says anything about a real one.**\n\n"
    opening = "# Results of `python -m bench gpu`\n\n" + caution * records["machine"]["machine"]["is_emulated"]
    return opening + "\n".join(table.markdown() for table in tables_of(records))


def publish(records: Records, first_page: Path) -> None:
    """Write the tables into the manual's page on the GPU."""
    if "machine" not in records or records["machine"]["machine"]["is_emulated"]:
        sys.exit("bench: these results are not from a real GPU, so they do not go into the manual")
    write_pages(list(tables_of(records)), first_page, _hardware(records))
