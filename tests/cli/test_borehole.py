import csv

import pytest

from dispdask.cli.main import main
from testbed.kiknet_files import write_event


def run(*arguments):
    return main(["borehole", *map(str, arguments)])


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_results_are_printed_and_written_but_never_over_other_files(tmp_path, capsys):
    files, out = write_event(tmp_path / "in"), tmp_path / "out"
    assert run(files, "-o", out) == 0
    assert "Site: Vs 400 m/s" in capsys.readouterr().out
    assert [row["component"] for row in table(out / "velocity.csv")] == ["NS", "EW", "site"]
    for name in ("velocity.csv", "dispersion.csv", "fit.csv"):
        assert float(table(out / name)[-1]["vs_m_s"]) == pytest.approx(400, rel=0.01)
    assert '<script src="http' not in (out / "report.html").read_text()

    assert run(*files.iterdir(), "-o", out, "--depth", 50, "--band", 1, 12) == 0
    assert float(table(out / "velocity.csv")[-1]["vs_m_s"]) == pytest.approx(200, rel=0.01)

    (out / "fit.csv").write_text("mine")
    assert run(files, "-o", out) == 2
    assert (out / "fit.csv").read_text() == "mine"


def test_an_event_without_an_arrival_is_listed_and_its_name_stays_text(tmp_path, capsys):
    write_event(tmp_path / "in")
    write_event(tmp_path / "in", "=<b>NOISE1", related=False)
    assert run(tmp_path / "in", "-o", tmp_path / "out") == 3
    assert "Site: no clear arrival" in capsys.readouterr().out
    noise, good = (row for row in table(tmp_path / "out" / "velocity.csv") if row["component"] == "site")
    assert noise["event"].startswith("'=") and not noise["vs_m_s"] and good["vs_m_s"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&amp;lt;b&amp;gt;NOISE1" in page  # escaped for its panel, and again for the page


@pytest.mark.parametrize(
    "names", [[], ["missing"], ["notes.txt"], ["TEST01.NS1"], ["TEST01.NS1", "TEST01.EW2"]]
)
def test_wrong_files_give_one_line(tmp_path, capsys, names):
    write_event(tmp_path)
    (tmp_path / "notes.txt").write_text("Field notes")
    assert run(*(tmp_path / name for name in names), "-o", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert all(name in line for name in names)
    assert not (tmp_path / "out").exists()
