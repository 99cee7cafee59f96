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
    """Return the parser of gpulighter's own command line. Lighter's is translated in `lighter`."""
    parser = _Parser(
        prog="gpulighter",
        usage="gpulighter READS... [options]\n       gpulighter --samples SHEET_OR_FOLDER [options]",
        description="Correct substitution errors in Illumina reads, on a GPU or on the CPU. It needs no reference:\n"
        "k-mers that many reads share are trusted, and each read is corrected towards them.",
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

    add = parser.add_argument_group("correction (all optional: they are chosen from the reads)").add_argument
    add("--method", choices=METHODS, help="the algorithm (default: adaptive, which suits nearly all data)")
    add("--genome-size", metavar="SIZE", help="haploid genome size, such as 4.6m or 3g (default: estimated)")
    add(
        "-k",
        type=int,
        help="k-mer size, up to 63, or 31 for quake and zec (default: one or two sizes, chosen from the reads)",
    )
    add(
        "--alpha",
        type=float,
        metavar="A",
        help="fraction of k-mer occurrences to sample (default: chosen from the coverage)",
    )
    add("--seed", type=int, default=0, metavar="N", help="random seed for that sampling (default: 0)")
    add(
        "--max-corrections",
        type=int,
        metavar="N",
        help="make at most N corrections in any 20 bases (default: 8 for adaptive)",
    )
    add("--save-trusted", metavar="FILE", help="also save the trusted k-mers, for --load-trusted")
    add("--load-trusted", metavar="FILE", help="use saved trusted k-mers instead of finding them again")

    add = parser.add_argument_group("input").add_argument
    add(
        "--samples",
        metavar="SHEET_OR_FOLDER",
        help="instead of READS: correct each sample of a sequencing run separately, and merge its lanes",
    )
    add("--paired", action="store_true", help="the files are read pairs, given as R1 R2 [R1 R2 ...]")
    add("--interleaved", action="store_true", help="each file holds interleaved read pairs")
    add(
        "--protect-start",
        metavar="N[,N]",
        help="never change the first N bases, as for a UMI; two numbers are for R1 and R2 (default: detected)",
    )
    add(
        "--protect-quality",
        type=int,
        metavar="Q",
        help="never change a base of Phred quality Q or more, to keep rare variants",
    )
    add("--phred", type=int, choices=(33, 64), help="quality offset (default: detected)")
    add("--ignore-quality", action="store_true", help="do not use the base qualities")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output-dir", metavar="DIR", help="folder for the corrected reads (default: the current one)")
    add(
        "--output",
        action="append",
        metavar="FILE",
        help="name of an output file; give it once for each input, in order",
    )
    add("--stdout", action="store_true", help="write uncompressed reads to stdout, with pairs interleaved")
    add(
        "--compression-level",
        type=int,
        default=1,
        metavar="N",
        help="1 to 9, or 0 for uncompressed output (default: 1)",
    )
    add(
        "--trim-adapters",
        action="store_true",
        help="trim 3' adapters, which are detected from the reads, and poly-G tails",
    )
    add("--adapter", metavar="SEQ[,SEQ]", help="trim this adapter, or one each for R1 and R2; implies --trim-adapters")
    add("--min-length", type=int, metavar="N", help="drop reads that end up shorter than N bases, with their mates")
    add("--trim", action="store_true", help="trim a 3' end that could not be corrected")
    add("--discard", action="store_true", help="drop reads that could not be corrected, with their mates")
    add("--annotate", action="store_true", help="add Lighter's tags, such as cor, to the read headers")
    add("--new-quality", metavar="C", help="give corrected bases this quality character")

    add = parser.add_argument_group("reports").add_argument
    add("--json", metavar="FILE", help="write the summary as JSON")
    add("--multiqc", metavar="DIR", help="write tables for MultiQC")
    add("--report", metavar="FILE", help="write an HTML report with plots")
    add("--corrections", metavar="FILE", help="list every corrected base, as .tsv or .tsv.gz")

    add = parser.add_argument_group("resources").add_argument
    add(
        "--device", choices=DEVICES, default="auto", help="where to run (default: auto, which is a GPU if there is one)"
    )
    add(
        "--gpu-io",
        choices=GPU_IO,
        default="auto",
        help="let the GPU also decompress, parse and compress the reads (default: auto, while that is faster)",
    )
    add("-t", "--threads", type=int, metavar="N", help="number of CPU threads (default: all cores)")
    add("--max-memory", metavar="SIZE", help="limit on RAM, such as 8g (default: what is free)")
    add("--temp-dir", metavar="DIR", help="folder for reads that do not fit in RAM (default: TMPDIR)")
    add(
        "--batch-size",
        type=int,
        metavar="READS",
        help="maximum number of reads in a batch (default: chosen for the device)",
    )
    add("--gpus", metavar="LIST", help="use several GPUs: all, or numbers such as 0,1")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster whose workers see the same files")

    add = parser.add_argument_group("instead of correcting reads").add_mutually_exclusive_group().add_argument
    add(
        "--survey",
        action="store_true",
        help="only estimate genome size, coverage, error rate, heterozygosity and the memory needed",
    )
    add("--check-gpu", action="store_true", help="test and time the GPU against the CPU, and print a report")
    add(
        "--precompile",
        action="store_true",
        help="compile ahead of time for all CPUs of this architecture, as for a container image",
    )
    return parser
