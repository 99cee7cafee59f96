"""gpulighter's own flags."""

import argparse
from typing import NoReturn

from gpulighter._basics.choices import DEVICES, GPU_IO, METHODS
from gpulighter._basics.errors import UsageError
from gpulighter._version import __version__

EPILOG = """\
examples:
  gpulighter reads.fq                      writes reads.cor.fq
  gpulighter --paired R1.fq.gz R2.fq.gz -o corrected --report report.html
  gpulighter --samples run_folder --trim-adapters -o corrected

With -r among the arguments, the command line is read as Lighter's:
  -r FILE ... (-k K GENOME ALPHA | -K K GENOME) [-od DIR] [-t N] [-maxcor N]
  [-trim] [-discard] [-noQual] [-newQual C] [-zlib N] [-stable]
  [-saveTrustedKmers FILE | -loadTrustedKmers FILE]
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see gpulighter --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gpulighter",
        usage="gpulighter READS... [options]\n       gpulighter --samples SHEET_OR_FOLDER [options]",
        description="Correct sequencing errors in Illumina reads, on a GPU or on the CPU.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation would stop working when a later release adds a flag that starts the same way.
        allow_abbrev=False,
    )
    parser.add_argument(
        "reads",
        nargs="*",
        metavar="READS",
        help="FASTQ or FASTA files, plain or compressed; - is stdin. All of them count as one sample",
    )
    parser.add_argument("-v", "--version", action="version", version=f"gpulighter {__version__}")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("method (all optional: a survey of the reads picks them)").add_argument
    add("--method", choices=METHODS, help="default: adaptive")
    add("--genome-size", metavar="SIZE", help="such as 4.6m or 3g")
    add("-k", type=int, help="k-mer length, up to 63 (31 for quake and zec)")
    add("--alpha", type=float, metavar="A", help="share of k-mers sampled")
    add("--seed", type=int, default=0, metavar="N", help="seed of the sampling (default: 0)")
    add("--max-corrections", type=int, metavar="N", help="most corrections in any 20 bases")
    add("--save-trusted", metavar="FILE", help="also save the trusted k-mers")
    add("--load-trusted", metavar="FILE", help="correct against saved trusted k-mers")

    add = parser.add_argument_group("input").add_argument
    add(
        "--samples",
        metavar="SHEET_OR_FOLDER",
        help="correct each sample on its own, and merge its lanes; in place of READS",
    )
    add("--paired", action="store_true", help="the files are mates, two by two")
    add("--interleaved", action="store_true", help="mates follow each other in each file")
    add(
        "--protect-start",
        metavar="N[,N]",
        help="never change the first N bases of a read, or of each mate (default: detected)",
    )
    add("--protect-quality", type=int, metavar="Q", help="never change a base of quality Q or more")
    add("--phred", type=int, choices=(33, 64), help="quality offset (default: detected)")
    add("--ignore-quality", action="store_true", help="correct as if there were no qualities")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output-dir", metavar="DIR", help="the folder for the outputs (default: the current one)")
    add("--output", action="append", metavar="FILE", help="an output's name; give it once for each input, in order")
    add("--stdout", action="store_true", help="write plain reads to stdout; pairs come interleaved")
    add("--compression-level", type=int, default=1, metavar="N", help="1 to 9, or 0 for plain text (default: 1)")
    add(
        "--trim-adapters",
        action="store_true",
        help="cut off adapters, which are learned from the reads, and poly-G tails",
    )
    add("--adapter", metavar="SEQ[,SEQ]", help="cut off this adapter, or one for each mate; implies --trim-adapters")
    add("--min-length", type=int, metavar="N", help="drop reads that end up shorter than N bases, with their mates")
    add("--trim", action="store_true", help="cut off a 3' end that could not be corrected")
    add("--discard", action="store_true", help="drop unfixable reads, with their mates")
    add("--annotate", action="store_true", help="add Lighter's tags to the headers")
    add("--new-quality", metavar="C", help="give corrected bases this quality character")

    add = parser.add_argument_group("reports").add_argument
    add("--json", metavar="FILE", help="write the summary as JSON")
    add("--multiqc", metavar="DIR", help="write tables for MultiQC")
    add("--report", metavar="FILE", help="write an HTML page with plots")
    add("--corrections", metavar="FILE", help="list every change, as .tsv or .tsv.gz")

    add = parser.add_argument_group("resources").add_argument
    add("--device", choices=DEVICES, default="auto", help="default: auto, a GPU if there is one")
    add(
        "--gpu-io",
        choices=GPU_IO,
        default="auto",
        help="let the GPU also decompress, parse and compress the reads (default: auto, while that is faster)",
    )
    add("-t", "--threads", type=int, metavar="N", help="default: all cores")
    add("--max-memory", metavar="SIZE", help="limit on host memory, such as 8g")
    add("--temp-dir", metavar="DIR", help="for reads that do not fit in memory (default: TMPDIR)")
    add("--batch-size", type=int, metavar="READS", help="most reads in a batch (default: follows the device)")
    add("--gpus", metavar="LIST", help="use several GPUs: all, or numbers such as 0,1")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster whose workers see the same files")

    add = parser.add_argument_group("instead of correcting reads").add_mutually_exclusive_group().add_argument
    add("--survey", action="store_true", help="print genome size, depth, error rate, heterozygosity and a job's memory")
    add("--check-gpu", action="store_true", help="test and time the GPU against the CPU, and print a report")
    add("--precompile", action="store_true", help="fill the cache of compiled code for any CPU of this one's family")
    return parser
