"""What outputs are called."""

import pytest

from gpulighter._reads.writing.output_names import output_name


@pytest.mark.parametrize(
    ("name", "is_fastq", "output"),
    [
        ("d/A.fq", True, "A.cor.fq"),
        ("A.fastq.gz", True, "A.cor.fq.gz"),
        ("A.fasta", False, "A.cor.fa"),
        ("A.fastq.gz", False, "A.cor.fa.gz"),
        ("A.1.txt", True, "A.1.cor.fq"),
        ("A", True, "A.cor.fq"),
        ("A.fq.txt.gz", True, "A.fq.txt.cor.fq.gz"),
        ("-", True, "stdin.cor.fq"),
    ],
)
def test_outputs_are_named_as_lighter_names_them(name, is_fastq, output):
    assert output_name(name, is_fastq, 1) == output
