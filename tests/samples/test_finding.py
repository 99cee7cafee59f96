"""Which samples a folder or a sheet holds."""

import os
from pathlib import Path

import pytest

import gpulighter
from gpulighter._samples.folder import samples_in_folder
from gpulighter._samples.sheet import samples_in_sheet


def touch(*names, folder="run"):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).touch()


def layout(samples):
    return {
        sample.name: [
            *("+".join(map(os.path.basename, pair)) for pair in sample.pairs),
            *map(os.path.basename, sample.singles),
        ]
        for sample in samples
    }


@pytest.mark.parametrize(
    "expected",
    [
        {"a_b": [f"a_b_S1_L00{lane}_R1_001.fastq.gz+a_b_S1_L00{lane}_R2_001.fastq.gz" for lane in (1, 2)]},
        {"a": ["a_S2_R1_001.fastq.gz"], "a_S3": ["a_S3_S1_R1_001.fastq.gz"]},
        {"p2": ["p2_R1.fq+p2_R2.fq"], "p10": ["p10.r1.FASTQ.GZ+p10.r2.FASTQ.GZ"]},
        {"SRR1": ["SRR1_1.fastq.gz+SRR1_2.fastq.gz", "SRR1.fastq.gz"], "SRR2": ["SRR2_1.fq.zst"], "SRR3": ["SRR3.fq"]},
        {"worm_L1": ["worm_L1_1.fq+worm_L1_2.fq"], "worm_L2": ["worm_L2_1.fq+worm_L2_2.fq"]},
        {"pt_S1": ["pt_S1_R1.fq+pt_S1_R2.fq"], "pt_S2": ["pt_S2_R1.fq+pt_S2_R2.fq"]},
        {"rep_1": ["rep_1_R1.fq+rep_1_R2.fq"], "run": ["R1.fq+R2.fq"]},
    ],
)
def test_a_folder_is_read_by_the_usual_names(expected):
    touch(*(name for lanes in expected.values() for lane in lanes for name in lane.split("+")))
    assert list(layout(samples_in_folder(Path("run"))).items()) == list(expected.items())


def test_folders_below_count_and_other_files_do_not(caplog):
    left_out = ["Undetermined_S0_L001_R1_001.fastq.gz", "a_S1_L001_I1_001.fastq.gz", "out/a_R1.cor.fq.gz"]
    touch("project/a_S1_L001_R1_001.fastq.gz", "ref.fa", "._a.fq", "md5.txt", ".trash/b.fq", *left_out)
    Path("run/project/up").symlink_to("..")
    with caplog.at_level("INFO"):
        assert layout(samples_in_folder(Path("run"))) == {"a": ["a_S1_L001_R1_001.fastq.gz"]}
    assert all(name in caplog.text for name in left_out)


@pytest.mark.parametrize(
    "names",
    [
        ["rep_1.fq", "rep_2.fq", "rep_3.fq"],
        ["a_R1.fq", "a_R2.fq", "a_R3.fq"],
        ["a_2.fq"],
        ["a_1.fq", "a.fq"],
        ["a_R1.fq", "a_R1.fq.gz"],
        ["a_R1.fq", "a_1.fq"],
        ["raw/a_R1.fq", "trimmed/a_R1.fq"],
        ["a_S1_R1_001.fq", "a_S2_R1_001.fq"],
        ["a_S1_R1_001.fq", "a_S1_L001_R1_001.fq"],
        ["a_L001_R1.fq", "a_L001_R2.fq", "a_L002_R1.fq"],
        ["a_R1.fq", "x/A_R1.fq"],
    ],
)
def test_a_name_with_two_meanings_asks_for_a_sheet(cli, names):
    touch(*names)
    error = cli("--samples", "run", "-o", "out", code=1).error
    assert "sheet" in error and names[-1] in error and not Path("out").exists()


def test_a_folder_without_reads_is_an_error(cli):
    touch("notes.txt")
    assert "run: holds no" in cli("--samples", "run", code=1).error


ROWS = [["sample", "fastq_1", "fastq_2"], ["Müller 1", "a1", "a2"], ["007", "c", ""], ["Müller 1", "b1", "b2"]]


def lines(rows=ROWS, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        lines().encode(),
        lines(separator=";", end="\r\n").encode("cp1252"),
        ("sep=;\n" + lines(separator=";")).encode("utf-8-sig"),
        lines(separator="\t", end="\r\n").encode("utf-16"),
        lines(end="\r").rstrip().encode(),
        lines([[f' "{cell} "' for cell in row] for row in ROWS]).encode(),
        lines([["Run 5, plate 2"], [], ["Sample", "FASTQ 1", "Fastq_2"], ["", "", ""], *ROWS[1:], ["# end"]]).encode(),
        lines([['"a; b, c"', *row[::-1]] for row in ROWS]).encode(),
        lines().replace("c,\n", "c,NA\n").replace("ü", "u\u0308", 1).encode(),
        lines().replace("c,\n", "c\n").encode(),
    ],
)
def test_a_sheet_reads_the_same_however_it_was_saved(content):
    touch("a1", "a2", "b1", "b2", "c")
    Path("run/sheet.csv").write_bytes(content)
    assert layout(samples_in_sheet(Path("run/sheet.csv"))) == {"Müller 1": ["a1+a2", "b1+b2"], "007": ["c"]}


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("x,gone,", "there is no file 'gone'"),
        ("x,,d", "the cell for fastq_1 is empty"),
        (",d,", "the cell for sample is empty"),
        ("x,d,./a2", "was named before, in row 2"),
        ("x,d,d", "was named before, in row 5"),
        ("MÜLLER 1,d,", "the same file names as 'Müller 1'"),
        ("Müller 1_R2,d,", "the same file names as 'Müller 1'"),
        ('"x\ny",d,', "a line break"),
        ("x" * 300 + ",d,", "longer than 200 bytes"),
    ],
)
def test_the_whole_sheet_is_checked_before_any_work(cli, last_row, message):
    touch("a1", "a2", "b1", "b2", "c", "d", folder=".")
    Path("sheet.csv").write_text(lines() + last_row)
    error = cli("--samples", "sheet.csv", "-o", "out", code=1).error
    assert "sheet.csv: row 5: " in error and message in error and not Path("out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04...", "save the sample sheet as CSV"),
        (b"[Data]\nSample_ID,index\na,ACGT\n", "no row names the columns"),
        (b"\x1f\x8b\x08\x00\x81\x8d", "no row names the columns"),
        (b"", "no row names the columns"),
        (b"sample,fastq_1\n", "no rows below"),
        (b"sample,fastq_1,R2\na,a1,a2\n", "call the column 'R2' fastq_2"),
        (b"sample,fastq_1,Sample\n", "two columns called sample"),
        (b'sample,fastq_1\n"a' + b"x\n" * 70_000, "is a quote left open"),
        (b"@" * 20_000_001, "is over 20 MB"),
    ],
    ids=range(9),
)
def test_what_is_no_sheet_gets_a_message_that_says_why(content, message):
    Path("sheet").write_bytes(content)
    with pytest.raises(gpulighter.InputError, match=message):
        gpulighter.correct_samples("sheet")


def test_a_path_that_fits_two_folders_is_refused():
    touch("a", "run/a", folder=".")
    Path("run/sheet.csv").write_text("sample,fastq_1\nx,a\n")
    with pytest.raises(gpulighter.InputError, match=r"row 2: .* both in the current folder and beside the sheet"):
        samples_in_sheet(Path("run/sheet.csv"))
