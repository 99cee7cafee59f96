"""Runs the chosen sections, and writes their tables into the pages."""

import argparse
from pathlib import Path

from bench import (
    accuracy,
    assembly,
    cluster,
    counting,
    delivery,
    downstream,
    host,
    kernels,
    real_genomes,
    samples,
    speed,
    sweep,
    trimming,
    uneven,
)
from bench.ablation.section import ablation
from bench.harness import Bench, Table, describe_cpu, require
from bench.pages import write_pages
from gpulighter._backends.choice import choose_backend
from gpulighter._basics.journal import Journal

ON_A_GPU = "`python -m bench gpu` tests and times a GPU instead, from what `python -m bench gpu-kit` gathers."
SECTIONS = {
    "repeats": real_genomes.repeats,
    "human": delivery.human,
    "delivery": delivery.delivery,
    "larger": delivery.larger,
    "huge": delivery.huge,
    "speed": speed.speed,
    "start-up": speed.start_up,
    "precompiled": speed.precompiled,
    "depth": accuracy.depth,
    "accuracy": accuracy.accuracy,
    "sweep": sweep.sweep,
    "uneven": uneven.uneven,
    "alleles": uneven.alleles,
    "protected": real_genomes.protected,
    "snps": downstream.snps,
    "paper": accuracy.paper,
    "downstream": downstream.downstream,
    "assembly": assembly.assembly,
    "trimming": trimming.trimming,
    "trimming-time": trimming.trimming_speed,
    "trimmed-assembly": trimming.trimmed_assembly,
    "samples": samples.samples,
    "methods": counting.methods,
    "ablation": ablation,
    "host": host.host,
    "cluster": cluster.cluster,
    "kernels": kernels.kernels,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench", description=__doc__, epilog=ON_A_GPU)
    parser.add_argument("sections", nargs="*", help=f"default: all of {' '.join(SECTIONS)}")
    parser.add_argument("--reads", nargs="+", type=Path, help="time both programs on these files instead")
    parser.add_argument(
        "--assemble", nargs="+", type=Path, default=[], help="real interleaved X.fq.gz, each beside its X.ref.fa.gz"
    )
    parser.add_argument(
        "--labelled",
        nargs="+",
        type=Path,
        default=[],
        help="for the ablation: real X.fq.gz, each beside its X.truth.gz",
    )
    parser.add_argument("--numbers", nargs="+", default=[], help="ablate only these tuned numbers")
    parser.add_argument("--work", type=Path, default=Path("bench/work"), help="for read sets; needs 40 GB")
    parser.add_argument("--page", type=Path, help="the first page; default: benchmarks.md in the work folder")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no such section: {', '.join(unknown)}")
    device = choose_backend("auto", 1, 0, Journal()).name
    machine = f"{describe_cpu()} with {'no GPU' if device == 'CPU' else f'a {device}'}"
    bench = Bench(
        arguments.work.absolute(),
        arguments.threads,
        arguments.repeats,
        device != "CPU",
        tuple(arguments.assemble),
        arguments.page.parent if arguments.page else arguments.work,
        tuple(path.absolute() for path in arguments.labelled),
        tuple(arguments.numbers),
    )
    bench.work.mkdir(parents=True, exist_ok=True)
    if arguments.reads:
        require("time", "lighter")
        chosen = {"own": lambda bench: speed.own_reads(bench, arguments.reads)}
    else:
        require("time", "lighter", "mason_frag_sequencing", "art_illumina")
        chosen = {name: SECTIONS[name] for name in arguments.sections or SECTIONS}
    measured: list[Table] = []
    for section in chosen.values():
        measured += section(bench)
        write_pages(measured, arguments.page or bench.work / "benchmarks.md", machine)
