"""A trace is known by its station and its source, never by its place in a file."""

import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, seg2, segy, stream, text

SHOTS = np.array([gather(0), gather(1)])
SHUFFLED = np.random.default_rng(0).permutation(12)
CODES = {
    "from 1": [str(n) for n in range(1, 13)],
    "lettered": [f"N{n:02}" for n in range(1, 13)],
    "pegs": [str(1000 + 2 * n) for n in range(12)],
    "serial": [str(n) for n in np.random.default_rng(1).integers(10_000, 99_999, 12)],
}


def nodes(shot, codes=CODES["from 1"], order=range(12), channel="DPZ", sign=1):
    traces = stream(sign * SHOTS[shot], channel, start=60 * shot)
    for trace, code in zip(traces, codes, strict=True):
        trace.stats.network, trace.stats.station = "XX", code
    return obspy.Stream([traces[int(n)] for n in order])


def write(traces, path, format="MSEED"):
    path.parent.mkdir(exist_ok=True, parents=True)
    traces.write(str(path), format)


def assert_placed(survey, shot=0, but=(), of=None):
    """Each trace is at its own receiver, whatever its channel."""
    kept, live = np.delete(np.arange(12), list(but)), survey.live[shot].values
    offset = (survey.receiver_x - survey.source_x)[shot].values[live]
    assert_allclose(np.sort(offset), X[kept])
    assert_array_equal(
        survey.amplitude[shot].values[live][np.argsort(offset)], SHOTS[shot if of is None else of][kept]
    )


def table(folder, way, codes):
    keys = {"channel": range(1, 13), "station": codes, "Station No.": [f"XX_{code}" for code in codes]}
    if way == "spacing":
        return {"dx": 2, "x1": 10}
    if way == "a row a shot":
        return {"geometry": save(folder / "g.csv", "source_x,first_receiver_x,last_receiver_x\n0,10,32\n")}
    rows = [f"{key},0,{x}\n" for key, x in zip(keys[way], X, strict=True)]
    return {"geometry": save(folder / "g.csv", f"{way},source_x,receiver_x\n" + "".join(rows[::-1]))}


@pytest.mark.parametrize("way", ["spacing", "a row a shot", "channel", "station", "Station No."])
@pytest.mark.parametrize("codes", CODES)
@pytest.mark.parametrize("missing", [0, 4, 11])
def test_a_node_that_missed_a_shot_leaves_a_gap(tmp_path, way, codes, missing):
    write(nodes(0, CODES[codes]), tmp_path / "1.mseed")
    write(nodes(1, CODES[codes], SHUFFLED[missing != SHUFFLED]), tmp_path / "2.mseed")
    survey, notes = read(tmp_path, **table(tmp_path, way, CODES[codes]))
    assert_placed(survey, 0)
    assert_placed(survey, 1, but=[missing])
    assert notes.startswith("2.mseed: it has no trace") and "\n" not in notes


@pytest.mark.parametrize("way", ["channel", "station"])
@pytest.mark.parametrize("missing", [0, 4, 11])
def test_and_so_it_does_in_a_shot_read_alone(tmp_path, way, missing):
    write(nodes(0, order=SHUFFLED[missing != SHUFFLED]), tmp_path / "1.mseed")
    assert_placed(read(tmp_path, **table(tmp_path, way, CODES["from 1"]))[0], but=[missing])


def test_a_station_without_a_row_is_named(tmp_path):
    write(nodes(0), tmp_path / "1.mseed")
    with pytest.raises(dd.InputError, match=r"no row for station XX\.12"):
        dd.read(tmp_path, **table(tmp_path, "station", [*CODES["from 1"][:11], "99"]))


def test_positions_given_with_a_stream_follow_its_order():
    assert_placed(clean(nodes(0, order=SHUFFLED), receiver_x=X[SHUFFLED], source_x=0))


def test_logs_and_repeated_stretches(tmp_path):
    traces = nodes(0)
    start = traces[0].stats.starttime
    traces += traces[2].copy()
    traces += traces[5].slice(start + 0.15)
    traces[5].trim(endtime=start + 0.25)
    battery = {"station": "1", "channel": "VEP", "delta": 10, "starttime": start - 100}
    traces += obspy.Trace(np.arange(50, dtype="f4"), battery)
    write(traces + nodes(1), tmp_path / "1.mseed")
    write(
        obspy.Trace(np.frombuffer(b"GPS locked", "S1"), {"channel": "LOG", "sampling_rate": 0}),
        tmp_path / "log.mseed",
    )
    survey, notes = read(tmp_path, dx=2, x1=10)
    assert_array_equal(survey.amplitude, SHOTS)
    assert "VEP holds no ground motion" in notes and "repeats a stretch" in notes


@pytest.mark.parametrize("name", ["{n}.mseed", "node{n}/z.mseed"])
def test_miniseed_exported_by_receiver(tmp_path, name):
    for n in range(12):
        write(nodes(0, order=[n]) + nodes(1, order=[n][: n != 3]), tmp_path / name.format(n=SHUFFLED[n]))
    survey, _ = read(tmp_path / "**", dx=2, x1=10)
    assert_placed(survey, 0)
    assert_placed(survey, 1, but=[3])


@pytest.mark.parametrize(("records", "sources"), [((1, 2), (0, 42)), ((1, 2), (0, 0)), ((0, 0), (0, 42))])
@pytest.mark.parametrize("components", [1, 3])
def test_segy_exported_by_receiver(tmp_path, records, sources, components):
    kinds = [12, 13, 14][:components] if components > 1 else [1]
    for n in range(12):
        shots = [0] if n == 3 else [0, 1]
        traces = np.array(
            [SHOTS[shot, n] * (1 if kind in (1, 12) else -1) for shot in shots for kind in kinds]
        )
        fields = {"fldr": np.repeat(records[: len(shots)], components), "trid": kinds * len(shots)}
        moved = np.repeat(sources[: len(shots)], components)
        save(tmp_path / f"n{n}.sgy", segy(traces, tracf=n + 1, gx=X[n] - 10, sx=moved - 10, **fields))
    survey, _ = read(tmp_path)
    assert survey.source_x.values.tolist() == [source - 10 for source in sources]
    assert_placed(survey, 0)
    assert_array_equal(survey.amplitude[1, :11], np.delete(SHOTS[1], 3, axis=0))
    assert_array_equal(survey.receiver_x[1, :11], np.delete(X, 3) - 10)


def test_traces_of_different_sources_are_never_one_shot(tmp_path):
    survey, _ = read(save(tmp_path / "a.sgy", segy(SHOTS[0], sx=X - 10, gx=X)))
    assert survey.source_x.values.tolist() == (X - 10).tolist()
    both = seg2(np.vstack(SHOTS), x=[*X, *X], source=[0] * 12 + [-1] * 12)
    survey = clean(save(tmp_path / "a.sg2", both))
    assert_array_equal(survey.amplitude, SHOTS)
    assert survey.source_x.values.tolist() == [0, -1]


@pytest.mark.parametrize(
    ("channels", "clock"), [(("GPZ", "GPN", "GPE"), "set"), (("", "", ""), "unset"), (("GPZ",) * 3, "set")]
)
@pytest.mark.parametrize("rows", ["all", "vertical", "none"])
def test_sac_files_under_one_station_code(tmp_path, channels, clock, rows):
    lines = ["file,receiver_x,source_x\n"]
    for shot in (0, 1):
        for letter, channel, sign in zip("ZNE", channels, (1, -1, -2), strict=True):
            for n, trace in enumerate(nodes(shot, ["STA"] * 12, channel=channel, sign=sign)):
                trace.stats.starttime -= 60 * shot * (clock == "unset")
                write(trace, tmp_path / (name := f"s{shot}_{n + 1}_{letter}.sac"), "SAC")
                lines += [f"{name},{X[n] + shot},{shot}\n"] * (rows == "all" or letter == "Z")
    given = {"dx": 2, "x1": 10} if rows == "none" else {"geometry": save(tmp_path / "g.csv", "".join(lines))}
    survey, _ = read(tmp_path, **given)
    assert survey.amplitude.shape == (2, 12, 400)
    assert_placed(survey, 0)
    assert_placed(survey, 1)


def test_one_geophone_moved_between_blows(tmp_path):
    for n, x in enumerate(X):
        trace = nodes(0, ["STA"] * 12)[n]
        trace.stats.starttime += 100 * n
        trace.stats.sac = {"dist": x / 1000, "lcalda": 0}
        write(trace, tmp_path / f"{n}.sac", "SAC")
    survey, notes = read(tmp_path)
    assert_placed(survey)
    assert "are taken as one shot" in notes


@pytest.mark.parametrize("name", ["shot{shot}_ch{n}.txt", "{n}-{shot}.txt", "blow{shot}/trace.{n:03}"])
def test_a_text_file_for_each_trace(tmp_path, name):
    for shot, n in np.ndindex(2, 12):
        if (shot, n) != (1, 6):
            column = text(SHOTS[shot, n : n + 1], time=np.arange(400) / 1000)
            save(tmp_path / name.format(shot=shot + 1, n=n + 1), column)
    survey, _ = read(tmp_path / "**", dx=2, x1=10)
    assert_placed(survey, 0)
    assert_placed(survey, 1, but=[6])
