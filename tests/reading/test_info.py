import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.cli.main import main
from dispdask.cli.reading import Reading
from dispdask.io.settings import ReadOptions
from testbed.writers import X, clean, gather, save, seg2, segy


@pytest.fixture
def info(capsys):
    def run(*arguments):
        return main(["info", *map(str, arguments)]), *capsys.readouterr()

    return run


def test_every_reading_option_has_a_flag():
    assert set(vars(Reading())) == set(ReadOptions.model_fields)
    assert Reading(dx=2, x1=0).given() == {"dx": 2, "x1": 0}


def test_the_table(tmp_path, info):
    save(tmp_path / "[bold]a[red].dat", seg2(gather(delay=-0.05), source=-2, DELAY=-0.05))
    save(tmp_path / "notes.txt", "Windy.")
    status, out, err = info(tmp_path)
    assert (status, err) == (0, "")
    assert " ".join(out.splitlines()[1].split()) == "[bold]a[red].dat SEG-2 12 12 400 1 -0.05 -2 10 to 32 2"
    assert "skipped notes.txt" in out
    assert " 20 to 53 " in info(tmp_path, "--dx", 3, "--x1", 20, "--skip-bad")[1]


@pytest.mark.parametrize("content", [None, b"", seg2(gather())[:-9], b"%PDF-1.7", b"Notes."], ids=range(5))
def test_a_bad_file_gives_one_line_and_status_2(tmp_path, info, content):
    if content is not None:
        save(tmp_path / "a.dat", content)
    status, out, err = info(tmp_path / "a.dat")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "a.dat" in err


def test_missing_positions_are_shown_and_a_template_mends_them(tmp_path, info):
    save(tmp_path / "=1+1.dat", seg2(gather(), x=0 * X))
    status, out, err = info(tmp_path)
    assert (status, err.count("\n")) == (2, 1)
    assert "=1+1.dat" in out
    assert "positions are missing" in err
    table = tmp_path / "g.csv"
    assert info(tmp_path, "--geometry-template", table)[0] == 0
    assert table.read_text() == "file,source_x,first_receiver_x,receiver_spacing\n'=1+1.dat,,,\n"
    assert info(tmp_path, "--geometry", table)[0] == 2
    filled = save(table, table.read_text().replace(",,,", ",0,10,2")).read_text()
    assert np.array_equal(clean(tmp_path, geometry=table).receiver_x[0], X)
    assert info(tmp_path, "--geometry-template", table)[0] == 2
    assert table.read_text() == filled


@pytest.mark.parametrize(
    "fields",
    [{}, {"gx": np.tile(X + X // 20, 2), "gelev": 5}, {"gy": np.tile(X, 2)}, {"fldr": 1}],
    ids=["even", "uneven", "diagonal", "one record number"],
)
def test_a_template_reads_back_whole(tmp_path, info, fields):
    fields = {"fldr": np.repeat([8, 3], 12), "tracf": np.tile(np.arange(1, 13), 2)} | fields
    fields["sx"] = np.repeat([-1, 1], 12)
    fields["sy"] = fields["sx"] * ("gy" in fields)
    path = save(tmp_path / '-\u00e9, "x".sgy', segy(np.vstack([gather(0), gather(1)]), **fields))
    assert info(path, "--geometry-template", tmp_path / "g.csv")[0] == 0
    expected = clean(path)
    save(path, segy(np.vstack([gather(0), gather(1)]), fldr=fields["fldr"], tracf=fields["tracf"], gx=0))
    xr.testing.assert_identical(clean(path, geometry=tmp_path / "g.csv"), expected)


def test_a_survey_store(tmp_path, info):

    survey = clean(save(tmp_path / "1.dat", seg2(gather())))
    dd.ingest(survey, tmp_path / "s.zarr")
    assert (
        " ".join(info(tmp_path / "s.zarr")[1].splitlines()[1].split())
        == "1.dat store 12 12 400 1 0 0 10 to 32 2"
    )
    xr.testing.assert_equal(dd.read(tmp_path / "s.zarr"), survey)
    with pytest.raises(dd.InputError, match="already read"):
        dd.read(tmp_path / "s.zarr", dx=1, x1=1)
