import unicodedata

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, seg2, segy, workbook

NAMES = ["Tir \u00e9 1.sg2", "007.dat"]
HEAD = "file,source_x,first_receiver_x,receiver_spacing\n"
TABLE = f"{HEAD}{NAMES[0]},-0.5,10,2\n{NAMES[1]},1.25,10,2\n"


@pytest.fixture
def field(tmp_path):
    for seed, name in enumerate(NAMES):
        save(tmp_path / name, seg2(gather(seed), x=0 * X, head={"UNITS": "CENTIMETERS"}))
    return tmp_path


def with_table(field, table, **options):
    return read(field, geometry=save(field / "geometry.csv", table), **options)


FORMS = {
    "plain": TABLE,
    "semicolons and decimal commas": TABLE.replace(",", ";").replace("0.5", "0,5").replace("1.25", "1,25"),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(NAMES[0], f'"{NAMES[0]}"').replace(",", "   "),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": TABLE.encode("utf-16-be"),
    "windows code page": TABLE.encode("cp1252"),
    "dos code page": TABLE.encode("cp850"),
    "accents apart": unicodedata.normalize("NFD", TABLE),
    "capitals": TABLE.upper(),
    "title and blank rows": "Line 1, source: hammer\n,,,\n"
    + TABLE.replace("\n", "\n,,,\n\n")
    + "Checked by the crew\n",
    "headings in words": TABLE.replace(
        HEAD, "File name,Source X (m),First receiver X [m],Receiver spacing (m)\n"
    ),
    "a row of units": TABLE.replace(HEAD, HEAD + ",m,m,cm\n").replace(",2\n", ",200\n"),
    "paths and stems": TABLE.replace("Tir", "C:\\data\\Tir").replace("007.dat", "7"),
    "last receiver": TABLE.replace("receiver_spacing", "last_receiver_x").replace(",2\n", ",32\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_row_a_shot(field, form):
    survey, notes = with_table(field, FORMS[form])
    assert not notes
    assert survey.source_x.values.tolist() == [1.25, -0.5]
    assert_allclose(survey.receiver_x, [X, X])


def test_xlsx(field):
    rows = [
        ["Line 1"],
        [],
        [None, *HEAD.strip().split(",")],
        [None, NAMES[0], "-0,5", 10, 2],
        [None, 7, 1.234, 10, 2],
    ]
    survey = clean(field, geometry=workbook(field / "g.xlsx", [["Notes"]], rows))
    assert survey.source_x.values.tolist() == [1.234, -0.5]


def test_feet(field):
    survey, _ = with_table(field, TABLE.replace("_x,", "_x_ft,").replace("spacing", "spacing (feet)"))
    assert_allclose(survey.receiver_x, [X * 0.3048] * 2)


@pytest.mark.parametrize("first", [0, 1])
def test_a_row_a_trace_with_elevations(field, first):
    rows = [f"{name},{i + first},0,99,{x + i % 2 / 2},{100 + i}\n" for name in NAMES for i, x in enumerate(X)]
    survey, notes = with_table(
        field, "file,channel,source_x,source_z,receiver_x,elevation\n" + "".join(rows[::-1])
    )
    assert not notes
    assert_array_equal(survey.receiver_x[1], X + np.arange(12) % 2 / 2)
    assert_array_equal(survey.receiver_z[1], 100 + np.arange(12))
    assert_array_equal(survey.source_z, 99)


def test_a_blank_position_leaves_a_channel_out_but_a_missing_row_is_refused(field):
    rows = [f"{i},0,{x}\n" for i, x in enumerate(X[:-1], 1)]
    survey, notes = with_table(field, "channel,source_x,receiver_x\n" + "".join(rows) + "12,0,\n")
    assert_array_equal(survey.amplitude[1], gather(0)[:-1])
    assert "left out" in notes
    with pytest.raises(dd.InputError, match="no row for channel 12"):
        with_table(field, "channel,source_x,receiver_x\n" + "".join(rows))


@pytest.mark.parametrize("keys", [(21, 22), (1, 2)])
def test_shots_of_one_file_by_record_number_or_place(tmp_path, keys):
    save(tmp_path / "a.sgy", segy(np.vstack([gather(0), gather(1)]), fldr=np.repeat([21, 22], 12)))
    survey, notes = with_table(tmp_path, f"file,shot,source_x\na.sgy,{keys[1]},-2\na.sgy,{keys[0]},-1\n")
    assert not notes
    assert survey.source_x.values.tolist() == [-1, -2]
    assert_array_equal(survey.receiver_x, [X, X])


def test_a_file_without_a_row_and_a_row_without_a_file_are_named(field):
    table = TABLE.replace("007.dat", "8.dat")
    with pytest.raises(dd.InputError, match=r"007\.dat: geometry\.csv has no row"):
        with_table(field, table)
    survey, notes = with_table(field, table, skip_bad=True)
    assert survey.sizes["shot"] == 1
    assert "8.dat" in notes
    save(field / "007.dat", seg2(gather(1), source=3))
    survey, notes = with_table(field, table)
    assert survey.source_x[0] == 3
    assert "007.dat: geometry.csv has no row" in notes


def test_a_copy_needs_no_row(field):
    save(field / "007 (1).dat", (field / "007.dat").read_bytes())
    survey, notes = with_table(field, TABLE)
    assert survey.sizes["shot"] == 2
    assert "a copy of 007.dat" in notes


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "empty"),
        (HEAD, "no rows"),
        ("a,b\n1,2\n", "no line names the columns"),
        (TABLE.replace("1.25", "1,25"), "line 3 has 5 cells"),
        (TABLE.replace("1.25", "1.2x"), "line 3: '1.2x' is not a number"),
        (TABLE.replace("1.25", '"1,250"'), "line 3: '1,250'.*--decimal"),
        (TABLE.replace("1.25", ""), "source position is missing"),
        (TABLE + "007.dat,2,10,2\n", "source_x as both 1.25 and 2"),
        (TABLE.replace("receiver_spacing", "reciever_step"), "receiver_spacing is missing"),
        (HEAD + "other.dat,0,1,2\n", "no row is for any of the records.*other.dat"),
    ],
)
def test_faults_are_named(field, table, message):
    with pytest.raises(dd.InputError, match=message) as caught:
        with_table(field, table)
    assert "geometry.csv" in str(caught.value)


@pytest.mark.parametrize(("decimal", "value"), [("comma", -1.25), ("point", -1250)])
def test_an_ambiguous_number_is_settled(field, decimal, value):
    table = TABLE.replace("1.25", '"-1,250"').replace("-0.5", "0")
    assert with_table(field, table, decimal=decimal)[0].source_x[0] == value


def test_a_name_in_two_folders_must_be_told_apart(tmp_path):
    for day in (1, 2):
        save(tmp_path / f"day{day}/1.dat", seg2(gather(day)))
    with pytest.raises(dd.InputError, match=r"day1/1\.dat, day2/1\.dat"):
        dd.read(tmp_path / "day*", geometry=save(tmp_path / "g.csv", "file,source_x\n1.dat,1\n"))
    table = save(tmp_path / "g.csv", "file,source_x\nday2\\1.dat,2\nday1/1.dat,1\n")
    assert clean(tmp_path / "day*", geometry=table).source_x.values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "table",
    [
        "0 100\n40 104\n",
        "Profile\nHeight (cm);Position\n10400,0;40\n10000,0;0\n",
        "n,x,y,z\n1,0,5,100\n2,40,5,104\n",
    ],
)
def test_topography(tmp_path, table):
    survey = clean(save(tmp_path / "1.dat", seg2(gather())), topography=save(tmp_path / "t.txt", table))
    assert_allclose(survey.receiver_z[0], 100 + X / 10)
    assert survey.source_z[0] == 100


def test_field_topography_and_one_for_another_line(data, tmp_path):
    survey = clean(data / "refrapy-line/1.dat", topography=data / "reference/refrapy-line_topography.txt")
    assert_allclose(survey.receiver_z[0, :3], [606.457, 605.464, 604.471])
    with pytest.raises(dd.InputError, match=r"t\.txt: it covers 900 to 950"):
        dd.read(data / "refrapy-line/1.dat", topography=save(tmp_path / "t.txt", "900 1\n950 2\n"))


@pytest.mark.parametrize("heading", ["File No.", "FFID", "file", "Shot"])
@pytest.mark.parametrize("name", ["{}.sg2", "Line2_{:06}.dat"])
def test_files_by_their_numbers(tmp_path, heading, name):
    for number in (1001, 1002):
        save(tmp_path / name.format(number), seg2(gather(number), SHOT_SEQUENCE_NUMBER=1))
    survey, notes = with_table(tmp_path, f"{heading},source_x\n1002,-2\n1001,-1\n")
    assert (survey.source_x.values.tolist(), notes) == ([-1, -2], "")


@pytest.mark.parametrize(
    "table",
    [
        "source_station,first_receiver_station,station_spacing\n100.5,105,2\n",
        "Shot station;First station;Last station;Spacing\n100,5;105;116;2\n",
        "channel,station,source_station,station_spacing\n"
        + "".join(f"{n + 1},{105 + n},100.5,2\n" for n in range(12)),
        "station,x,source_station\n" + "".join(f"{105 + n},{x},100.5\n" for n, x in enumerate(X)),
    ],
    ids=["first", "first and last", "a row a trace", "placed stations"],
)
def test_station_numbers_in_place_of_metres(field, table):
    survey, notes = with_table(field, table)
    assert_allclose((survey.receiver_x - survey.source_x), [X - 1] * 2)
    assert not notes


def test_station_numbers_need_their_spacing(field):
    with pytest.raises(dd.InputError, match="station_spacing"):
        with_table(field, "source_station,first_station,last_station\n100,105,116\n")


@pytest.mark.parametrize(
    ("row", "note"),
    [(",3,,\n", "line 4 is no whole row"), ("notes.txt,0,1,2\n", "no record for its row(s) of notes.txt")],
)
def test_no_row_is_dropped_in_silence(field, row, note):
    save(field / "notes.txt", "Windy.")
    assert note in with_table(field, TABLE + row)[1]


@pytest.mark.parametrize("line", [0, 1, 3, 5])
@pytest.mark.parametrize("cell", ["1O2.5", "?", "#REF!", "n/a", ""])
@pytest.mark.parametrize("column", [0, 1])
def test_nor_is_one_of_topography(tmp_path, line, cell, column):
    rows = [[str(8 * n), str(100 + n)] for n in range(6)]
    rows[line][column] = cell
    table = save(tmp_path / "t.csv", "x,z\n" + "".join(",".join(row) + "\n" for row in rows))
    try:
        message = read(save(tmp_path / "1.dat", seg2(gather())), topography=table)[1]
    except dd.InputError as error:
        message = str(error)
    assert "t.csv" in message and f"line {line + 2}" in message


def test_a_message_never_asks_for_what_was_given(field):
    _, notes = with_table(field, TABLE.replace(",10,2", ",32,-2"), dt=0.05, delay=0)
    assert "looks reversed" in notes and "implausible" in notes
    assert not any(flag in notes for flag in ("--geometry", "--dt", "--delay"))
