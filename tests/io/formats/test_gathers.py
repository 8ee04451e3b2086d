import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, text, workbook

TRACES = gather(samples=250) / 8
TIME = 0.001 * np.arange(250)
PLACED = {"dx": 2, "x1": 10}
NAMES = [f"Channel {number}" for number in range(1, 13)]

FORMS = {
    "tabs": text(TRACES),
    "spaces": text(TRACES, "   "),
    "commas and spaces": text(TRACES, ", "),
    "decimal commas": text(TRACES, ";").replace(".", ","),
    "decimal commas and spaces": text(TRACES, " ").replace(".", ","),
    "quoted decimal commas": '"'
    + text(TRACES, '"|"').replace(".", ",").replace("|", ",").replace("\n", '"\n"')[:-1],
    "titles": "Site 7, 2024\n12 250\n\n" + ",".join(NAMES) + "\n" + text(TRACES, ",") + "\nEnd of record\n",
    "channel numbers": ",".join(map(str, range(1, 13))) + "\n" + text(TRACES, ","),
    "remarks": text(TRACES, ",").replace("\n", ",checked\n"),
    "counted rows": text(TRACES, ",", np.arange(1, 251)),
    "trailing separators": text(TRACES, ";").replace("\n", ";\r\n"),
    "utf-16": ("\u00d8ysand\n" + text(TRACES)).encode("utf-16"),
    "code page": ("\u00d8ysand\n" + text(TRACES)).encode("cp1252"),
    "byte-order mark": text(TRACES, ",").encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    save(tmp_path / "shot.txt", FORMS[form])
    survey = clean(tmp_path, dt=0.001, **PLACED)
    assert_array_equal(survey.amplitude[0], TRACES)
    assert_array_equal(survey.receiver_x[0] - survey.source_x[0], X)
    assert_allclose(survey.time, TIME)


@pytest.mark.parametrize(("heading", "unit"), [("", 1), ("Time (s)", 1), ("time [ms]", 1e-3), ("t_us", 1e-6)])
def test_a_time_column_gives_interval_and_delay(tmp_path, heading, unit):
    title = ",".join([heading, *NAMES]) + "\n" if heading else ""
    survey = clean(save(tmp_path / "a.csv", title + text(TRACES, ",", (TIME - 0.02) / unit)), **PLACED)
    assert_array_equal(survey.amplitude[0], TRACES)
    assert_allclose(survey.time, TIME - 0.02, atol=1e-12)


def test_rounded_times_give_the_true_interval(tmp_path):
    path = save(tmp_path / "a.csv", text(TRACES, ",", np.round(np.arange(250) * 0.00025, 4)))
    assert read(path, **PLACED)[0].time[1] == pytest.approx(0.00025, rel=1e-6)


def test_times_without_a_sure_unit_need_dt(tmp_path):
    path = save(tmp_path / "a.csv", text(TRACES, ",", 0.5 * np.arange(250) - 10))
    with pytest.raises(dd.InputError, match="--dt"):
        dd.read(path, **PLACED)
    assert_allclose(clean(path, dt=0.0005, **PLACED).time[:2], [-0.01, -0.0095])


def test_faults_are_named(tmp_path):
    lines = text(TRACES, ",", TIME).splitlines(keepends=True)
    faults = {
        "line 100 has 2 value": [*lines[:99], "1,2\n", *lines[100:]],
        "line 100: 'x' is not a number": [*lines[:99], "x" + lines[99][5:], *lines[100:]],
        "line 1: '#REF!' is not a number": ["#REF!" + lines[0][1:], *lines[1:]],
        "even steps": lines[:99] + lines[100:],
        "truncated.*--skip-bad": [*lines[:-1], lines[-1][:20]],
    }
    for message, content in faults.items():
        with pytest.raises(dd.InputError, match=f"a.csv: .*{message}"):
            dd.read(save(tmp_path / "a.csv", "".join(content)), **PLACED)
    assert_array_equal(read(tmp_path, skip_bad=True, **PLACED)[0].amplitude[0], TRACES[:, :-1])


def test_nan_infinite_and_blank_samples_make_a_trace_dead(tmp_path):
    traces = TRACES.copy()
    traces[2, 5], traces[4, 9], traces[6, 100] = np.nan, np.inf, 12345
    survey, notes = read(save(tmp_path / "a.csv", text(traces, ",", TIME).replace("12345", "")), **PLACED)
    assert np.flatnonzero(~survey.live[0]).tolist() == [2, 4, 6]
    assert not survey.amplitude[0, [2, 4, 6]].any()
    assert "3 trace(s) hold NaN" in notes


def test_a_row_a_channel(tmp_path):
    survey, notes = read(save(tmp_path / "a.txt", text(TRACES.T)), dt=0.001, **PLACED)
    assert_array_equal(survey.amplitude[0], TRACES)
    assert "each row" in notes


def test_a_workbook_holds_a_shot_a_sheet(tmp_path):
    def sheet(traces):
        return [
            ["Line 1"],
            [],
            [None, "Time (ms)", *NAMES],
            *([None, i, *row] for i, row in enumerate(traces.T)),
        ]

    survey = clean(workbook(tmp_path / "a.xlsx", [["Notes"]], sheet(TRACES), sheet(-TRACES)), **PLACED)
    assert_array_equal(survey.amplitude, [TRACES, -TRACES])
    assert_allclose(survey.time, TIME)


def test_oysand(data):
    path = next((data / "oysand").iterdir())
    with pytest.raises(dd.InputError, match=r"--dx and --x1.*--dt"):
        dd.read(path)
    survey = clean(data / "oysand", dt=0.001, **PLACED)
    assert_allclose(survey.amplitude[0], np.loadtxt(path, skiprows=5).T, rtol=1e-6)


@pytest.mark.parametrize(
    "array",
    [TRACES, np.asfortranarray(TRACES), TRACES.T, TRACES.astype(">f4"), np.stack([TRACES, -TRACES])],
    ids=["plain", "fortran", "time first", "big-endian", "two shots"],
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    survey, notes = read(tmp_path, dt=0.001, **PLACED)
    assert_array_equal(survey.amplitude, [TRACES, -TRACES][: array.ndim - 1])
    assert bool(notes) == (len(array) == 250)


def test_pickled_arrays_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}]))
    with pytest.raises(dd.InputError, match=r"a\.npy.*object"):
        dd.read(tmp_path / "a.npy", dt=0.001, **PLACED)


def test_a_headed_time_column_may_stand_last(tmp_path):
    content = ",".join([*NAMES, "Time (s)"]) + "\n" + text(np.vstack([TRACES, TIME]), ",")
    assert_array_equal(clean(save(tmp_path / "a.csv", content), **PLACED).amplitude[0], TRACES)


def test_a_first_channel_of_nan_keeps_its_place(tmp_path):
    traces = np.vstack([np.nan * TIME, TRACES[1:]])
    survey, _ = read(save(tmp_path / "a.txt", text(traces)), dt=0.001, **PLACED)
    assert survey.live[0].values.tolist() == [False] + [True] * 11
