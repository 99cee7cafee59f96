from bench.harness import Table
from bench.pages import write_pages


def test_a_page_names_the_machine_of_every_table_on_it(tmp_path):
    first, speed = tmp_path / "figures.md", tmp_path / "figures-speed.md"
    genomes, pair, start = (
        Table(title, "Method.", ["Time"], [["1 s"]]) for title in ("Real genomes", "A human pair", "Start-up")
    )
    write_pages([genomes, pair, start], first, "a laptop")

    write_pages([pair], first, "a server")
    assert "measured on a laptop or on a server.\n" in first.read_text()
    assert "measured on a laptop.\n" in speed.read_text()

    write_pages([pair, genomes], first, "a server")
    assert "measured on a server.\n" in first.read_text()
