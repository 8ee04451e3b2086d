import gzip
import pickle

import numpy as np
import pytest

import dispdask as dd
from dispdask.cli.main import main
from testbed import writers
from testbed.noise import START, read_noise, write_station, write_table

SAMPLES = np.random.default_rng(0).integers(-1000, 1000, (3, 3000), np.int32)


def wave(time):
    """Band-limited, and known between its samples."""
    return sum(np.sin(2 * np.pi * f * time + f) for f in (1.3, 7.1, 18.9, 33.3)).astype(np.float32)


@pytest.fixture
def nodes(tmp_path):
    """Stations A and B, whole, and a table that has C too. Gives a function that reads them."""
    for name, samples in zip("AB", SAMPLES, strict=False):
        write_station(tmp_path / "nodes" / f"{name}.mseed", samples, name)
    table = write_table(tmp_path / "stations.csv", "ABC", [0, 10, 0], [0, 0, 10])
    return lambda **options: read_noise(tmp_path / "nodes", **{"stations": table} | options)


@pytest.mark.parametrize("suffix", [".mseed", ".sac", ".mseed.gz", ".sac.gz"])
def test_gaps_overlaps_and_a_late_start_keep_their_clock_times(tmp_path, nodes, suffix):
    for first, stop in ((500, 1200), (1100, 2000), (2400, 3000)):
        path = tmp_path / "nodes" / f"C{first}{suffix.removesuffix('.gz')}"
        write_station(path, SAMPLES[2, first:stop], "C", first / 100)
        if suffix.endswith(".gz"):
            path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
    noise, notes = nodes()
    expected = SAMPLES.astype(np.float32)
    expected[2, :500] = expected[2, 2000:2400] = np.nan
    assert noise.dims == ("channel", "time") and noise.chunks and not notes
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(noise)), expected)
    assert noise.time[0] == START and noise.station.values.tolist() == ["A", "B", "C"]


@pytest.mark.parametrize(("lag", "dt"), [(0.003, 0.01), (0.005, 0.01), (-0.0049, 0.01), (0.001, 0.004)])
def test_a_station_off_the_others_samples_is_interpolated_across_its_files(tmp_path, nodes, lag, dt):
    for first in (0, 10, 20):
        time = first + lag + dt * np.arange(round(10 / dt))
        # The faster station also holds what the others' rate cannot.
        samples = wave(time) + np.float32(dt < 0.01) * np.sin(2 * np.pi * 80 * time).astype(np.float32)
        write_station(tmp_path / "nodes" / f"C{first}.mseed", samples, "C", time[0], dt)
    noise, notes = nodes()
    np.testing.assert_allclose(noise[2, 20:-20], wave(np.arange(3000) / 100)[20:-20], atol=0.01)
    np.testing.assert_array_equal(noise[:2], SAMPLES[:2])
    assert ("rates differ" in notes) == (dt != 0.01)


def test_a_long_multiplexed_file_is_read_by_range_and_gives_its_verticals(tmp_path, monkeypatch):
    from dispdask.io.formats import continuous

    samples = np.random.default_rng(1).integers(-(2**20), 2**20, (2, 60_000), np.int32)
    with open(tmp_path / "all.mseed", "wb") as file:
        for first in range(0, 60_000, 6000):
            for row, channel, length in ((0, "DPZ", 512), (1, "DPZ", 4096), (0, "DPN", 256)):
                piece = samples[row, first : first + 6000] * (1 if channel == "DPZ" else -1)
                part = write_station(
                    tmp_path / "part", piece, "AB"[row], first / 100, 0.01, channel, reclen=length
                )
                file.write(part.read_bytes())
    table = write_table(tmp_path / "stations.csv", "AB", [0, 10], [0, 0])
    monkeypatch.setattr("dispdask.reading.continuous.read._CHUNK_VALUES", 12_000)
    noise, notes = read_noise(tmp_path / "all.mseed", stations=table)
    np.testing.assert_array_equal(noise, samples)
    sizes, real = [], continuous.read_bytes
    monkeypatch.setattr(continuous, "read_bytes", lambda *where: sizes.append(where[2]) or real(*where))
    np.testing.assert_array_equal(noise[:, 30_000:30_100], samples[:, 30_000:30_100])
    assert 0 < sum(sizes) < (tmp_path / "all.mseed").stat().st_size / 2 and not notes


@pytest.mark.parametrize("format", ["seg2", "seg2 with a clock", "segy"])
def test_a_run_of_spread_files_is_one_record(tmp_path, format):
    samples = np.random.default_rng(2).integers(-999, 999, (12, 6000)).astype(float)
    for index, part in enumerate(np.split(samples, 3, axis=1)):
        clock = {"ACQUISITION_DATE": "01/JAN/2024", "ACQUISITION_TIME": f"00:00:0{3 * index}"}
        head = clock if "clock" in format else None
        content = writers.segy(part) if format == "segy" else writers.seg2(part, head=head)
        writers.save(tmp_path / f"{index + 9}.dat", content)
    noise, notes = read_noise(tmp_path)
    np.testing.assert_array_equal(noise.dropna("time"), samples)
    np.testing.assert_array_equal(noise.x, writers.X)
    assert noise.sizes["time"] == (8000 if "clock" in format else 6000)
    assert ("end to end" in notes) != ("clock" in format)


@pytest.mark.parametrize(
    "text",
    [
        "XX_A\t0\t0\r\nXX_B\t10.5\t0\r\n",
        "Site 4, May\n\nStation name;Northing (m);Easting (m);Remarks\na;0;0;by the gate\nb;0;10,5;\n",
        "file,x,y,z\nB.mseed,10.5,0,3\nA.mseed,0,0,2\n",
        "# station x y\nXX.A..DPZ 0 0\nXX.B..DPZ 10.5 0\n",
        ",x (cm),y (cm)\nA,0,0\nB,1050,0\n",
        "station,lat,lon\nA,60,10\nB,60,10.0001881720\n",
    ],
)
def test_tables_as_crews_write_them(tmp_path, nodes, text):
    noise, notes = nodes(stations=writers.save(tmp_path / "table.txt", text))
    noise = noise.sortby("x")
    np.testing.assert_allclose([noise.x - noise.x[0], noise.y - noise.y[0]], [[0, 10.5], [0, 0]], atol=1e-3)
    np.testing.assert_array_equal(noise, SAMPLES[:2])
    assert not notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no position for XX.A, XX.B. Give a table"),
        ("P,0,0\nQ,5,5", "no position for any station.*XX.A, XX.B.*P, Q"),
        ("A,0,0\nQ,5,5", "only A has a position and a signal"),
        ("A,0,0\nB,5,5\nA,9,9", "A has two different positions"),
        ("A,0,0\nB,0,0", "A and B are at the same position"),
        ("A,10.0001,60\nB,10.0002,60", "looks like degrees"),
        ("station,x,y\nA,0,0\nB,5,1O", "line 3: '1O' is not a number"),
        ("x,y\n0,0\n5,5", "no column names the stations"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(tmp_path, nodes, text, cause):
    with pytest.raises(dd.InputError, match=cause):
        nodes(stations=text and writers.save(tmp_path / "table.csv", text))


@pytest.mark.parametrize(
    ("name", "samples", "start", "note"),
    [
        ("D", SAMPLES[2], 0, "no position in stations.csv: XX.D"),
        ("C", SAMPLES[2] * 0 + 7, 0, "being constant: C"),
        ("C", SAMPLES[2], -1e9, "no common time with another station: C"),
    ],
)
def test_a_station_that_cannot_serve_is_left_out_by_name(tmp_path, nodes, name, samples, start, note):
    write_station(tmp_path / "nodes" / "third.mseed", samples, name, start)
    noise, notes = nodes()
    np.testing.assert_array_equal(noise, SAMPLES[:2])
    assert note in notes


def test_stations_without_a_common_time_are_refused(tmp_path, nodes):
    write_station(tmp_path / "nodes" / "B.mseed", SAMPLES[1], "B", 3600)
    with pytest.raises(
        dd.InputError, match=r"no common time: A from 2024-01-01 00:00:00.*B from 2024-01-01 01"
    ):
        nodes()


def test_a_file_cut_short_keeps_its_whole_records_and_a_ruined_one_is_refused(tmp_path, nodes):
    path = write_station(tmp_path / "nodes" / "C.mseed", SAMPLES[2], "C", reclen=512)
    path.write_bytes(path.read_bytes()[:2700])
    noise, notes = nodes()
    kept = noise[2].dropna("time")
    np.testing.assert_array_equal(kept, SAMPLES[2, : kept.size])
    assert kept.size > 1000 and "C.mseed: 140 bytes are damaged or cut short" in notes
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(dd.InputError, match=r"C\.mseed: .*truncated.*--skip-bad"):
        nodes()
    assert "C.mseed: left out" in nodes(skip_bad=True)[1]


def test_info_shows_spans_gaps_and_wavelengths(tmp_path, nodes, capsys):
    for first in (0, 2000):
        write_station(tmp_path / "nodes" / f"C{first}.mseed", SAMPLES[2, :1000], "C", first / 100)
    assert not main(
        ["info", "--noise", str(tmp_path / "nodes"), "--stations", str(tmp_path / "stations.csv")]
    )
    lines = capsys.readouterr().out.splitlines()
    assert lines[3].split()[:3] == ["C", "0.00", "10.00"] and lines[3].split()[-4:] == [
        "20",
        "1",
        "10.0",
        "0.0",
    ]
    assert "2D array of 3 stations, 14 m across" in lines[4] and "resolves wavelengths of" in lines[4]
