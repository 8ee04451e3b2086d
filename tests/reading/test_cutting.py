from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, stream, workbook

SECONDS, SOURCES = (3.25, 9.8), (0, 40)
SHOTS = np.array([gather(n, source=source) for n, source in enumerate(SOURCES)])
TIMES = "time,source_x\n2024-05-01T00:00:03.250,0\n2024-05-01T00:00:09.800,40\n"


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """Twelve nodes with two components, in files of 10 s, so that the second shot lies across two."""
    folder = tmp_path_factory.mktemp("nodes")
    noise = np.random.default_rng(0).integers(-9, 9, (12, 20_000)).astype(float)
    for second, shot in zip(SECONDS, SHOTS, strict=True):
        noise[:, round(1000 * second) :][:, :400] = shot
    for start in (0, 10):
        part = noise[:, 1000 * start :][:, :10_000]
        (stream(part, start=start) + stream(-part, "GPN", start))[::-1].write(
            folder / f"{start}.mseed", "MSEED"
        )
    save(folder / "stations.csv", "Station,Easting\n" + "".join(f"G{n},{x}\n" for n, x in enumerate(X, 1)))
    return folder


def cut(field, table, **options):
    return read(field, shot_times=table, geometry=field / "stations.csv", **{"record_length": 0.4} | options)


FORMS = {
    "plain": TIMES,
    "a space": TIMES.replace("01T", "01 "),
    "spaces throughout": TIMES.replace("01T", "01 ").replace(",", "  "),
    "no heading": TIMES.partition("\n")[2],
    "a zone": "Shot time,x\n2024-05-01T02:00:03.25+02:00,0\n2024-04-30T19:00:09.8-05:00,40\n",
    "a date column": "Shot;Date;Time (UTC);Source X (m)\n1;01.05.2024;00:00:03,25;0\n2;;00:00:09,8;40\n",
    "month first": "time,position\n5/1/2024 12:00:03.25 AM,0\n5/1/2024 12:00:09.8 AM,40\n",
    "time of day": "time,source_x\n00:00:03.25,0\n00:00:09.8,40\n",
    "seconds from the start": "time (s),source_x\n3.25,0\n9.8,40\n",
    "seconds from 1970": "timestamp,source_x\n1714521603.25,0\n1714521609.8,40\n",
}


@pytest.mark.parametrize("form", [*FORMS, "xlsx"])
def test_shots_are_cut_at_their_times(field, tmp_path, form):
    rows = [
        ["Time", "Source X"],
        [datetime(2024, 5, 1, 0, 0, 3, 250_000), 0],
        [datetime(2024, 5, 1, 0, 0, 9, 800_000), 40],
    ]
    table = workbook(tmp_path / "t.xlsx", rows) if form == "xlsx" else save(tmp_path / "t.csv", FORMS[form])
    survey, notes = cut(field, table)
    assert not notes
    assert_array_equal(survey.amplitude, SHOTS)
    assert_array_equal(survey.receiver_x, [X, X])
    assert_array_equal(survey.source_x, SOURCES)
    assert survey.shot_time[0] == np.datetime64("2024-05-01T00:00:03.25")


def test_a_pre_trigger_a_fraction_of_a_sample_and_another_component(field, tmp_path):
    table = save(tmp_path / "t.csv", "time,source_x\n00:00:03.2503,0\n")
    survey, _ = cut(field, table, delay=-0.1, record_length=0.5, component="north")
    assert_array_equal(survey.amplitude[0, :, 100:], -SHOTS[0])
    assert_allclose(survey.time[100] + survey.start_time[0], -0.0003, atol=1e-9)


def test_a_node_that_was_off_and_a_shot_that_none_heard(tmp_path):
    traces = stream(np.hstack([SHOTS[0], np.zeros((12, 600)), SHOTS[0] + gather(3)]))
    traces[4].trim(endtime=traces[4].stats.starttime + 1.1)
    traces.write(tmp_path / "a.mseed", "MSEED")
    survey, notes = read(
        tmp_path, shot_times=save(tmp_path / "t.csv", "time\n0\n1\n7\n"), record_length=1, dx=2, x1=10
    )
    assert_array_equal(survey.receiver_x[1, :11], np.delete(X, 4))
    assert_array_equal(survey.amplitude[1, :11, :400], np.delete(SHOTS[0] + gather(3), 4, axis=0))
    assert "no station recorded the shot(s) of line 4" in notes


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TIMES.replace("T00", "T02"), "no shot falls within the records.*UTC"),
        (TIMES.replace("09.800", "03.250"), "lines 2 and 3 give one time to two sources"),
        (TIMES.replace("00:00:09", "25:00:09"), "line 3: .* is not a time"),
        ("when,where\nnow,here\n", "Head them time, source_x"),
    ],
)
def test_faults_are_named(field, tmp_path, table, message):
    with pytest.raises(dd.InputError, match=rf"t\.csv: .*{message}"):
        cut(field, save(tmp_path / "t.csv", table))


def test_ingest_cuts_alike(field, tmp_path):
    options = {"shot_times": save(tmp_path / "t.csv", TIMES), "geometry": field / "stations.csv"}
    assert_array_equal(
        dd.ingest(field, tmp_path / "s.zarr", **options).amplitude, clean(field, **options).amplitude
    )


def test_a_long_record_without_a_table_is_questioned(tmp_path):
    stream(np.random.default_rng(0).normal(size=(6, 6000)), dt=0.01).write(tmp_path / "a.mseed", "MSEED")
    assert "give --shot-times" in read(tmp_path, dx=2, x1=10)[1]
