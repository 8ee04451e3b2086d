import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, stream

TRACES = gather()


def test_a_stream_with_positions():
    given = stream(TRACES)
    survey = clean(given, receiver_x=X, source_x=-1)
    assert_array_equal(survey.amplitude[0], TRACES)
    assert_array_equal(survey.receiver_x[0], X)
    assert (survey.source_x[0], survey.component[0]) == (-1, "vertical")
    assert_array_equal([trace.data for trace in given], TRACES)
    with pytest.raises(dd.InputError, match="positions are missing"):
        dd.read(given)
    with pytest.raises(dd.InputError, match=r"3 positions.*12 channels"):
        dd.read(given, receiver_x=[1, 2, 3], source_x=0)
    for trace, x in zip(given, X, strict=True):
        trace.stats.distance = x
    assert_array_equal(clean(given).receiver_x[0], X)


@pytest.mark.parametrize("receiver_x", [X, np.tile(X, 2)])
def test_components_of_a_stream(receiver_x):
    both = stream(-TRACES, "GPN") + stream(TRACES)
    assert_array_equal(clean(both, receiver_x=receiver_x, source_x=0).amplitude, [TRACES])
    north = clean(both, receiver_x=receiver_x, source_x=0, component="N")
    assert_array_equal(north.amplitude, [-TRACES])
    assert north.component[0] == "north"


def test_traces_that_start_apart_keep_their_times():
    given = stream(TRACES)
    given[3].stats.starttime += 0.0053
    survey = clean(given, dx=2, x1=10)
    assert_array_equal(survey.amplitude[0, 3, 5:], TRACES[3])
    assert_allclose(survey.start_time[0], 0.0003 * (np.arange(12) == 3), atol=1e-9)


def test_gaps():
    given = stream(TRACES)
    start = given[0].stats.starttime
    given += given[0].slice(start + 0.2)
    given[0].trim(endtime=start + 0.1)
    survey, notes = read(given, dx=2, x1=10)
    assert "G1..GPZ has a gap" in notes
    assert survey.live[0].values.tolist() == [False] + [True] * 11
    survey, notes = read(given.merge(), dx=2, x1=10)
    assert survey.live.sum() == 11
    assert "NaN" in notes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["wghs/11.dat", "finite-element/model1_uneven.su", "simulated/six_layer_radial.sgy"]
)
def test_a_stream_keeps_its_file_s_headers(data, name):
    ours, theirs = clean(data / name), clean(obspy.read(data / name))
    for variable in ("amplitude", "time", "receiver_x", "source_x"):
        assert_allclose(theirs[variable], ours[variable], rtol=1e-6)


def test_miniseed_with_two_shots_and_two_components(tmp_path):
    (stream(TRACES) + stream(-TRACES, "GPE") + stream(gather(1), start=60)).write(tmp_path / "a.dat", "MSEED")
    assert_array_equal(clean(tmp_path, dx=2, x1=10).amplitude, [TRACES, gather(1)])


def test_sac_files_are_joined_into_shots(tmp_path):
    for shot in (0, 1):
        for channel, sign in (("GPZ", 1), ("GPR", -1)):
            traces = stream(sign * gather(shot, delay=-0.05), channel, start=60 * shot)
            for number, (trace, x) in enumerate(zip(traces, X, strict=True), 1):
                trace.stats.sac = {"dist": x / 1000, "b": 0, "o": 0.05, "lcalda": 0}
                trace.write(str(tmp_path / f"s{shot}_{number}.{channel}.sac"), "SAC")
    survey = clean(tmp_path)
    assert_array_equal(survey.amplitude, [gather(0, delay=-0.05), gather(1, delay=-0.05)])
    assert_allclose(survey.receiver_x, [X, X])
    assert_allclose(survey.time[:2], [-0.05, -0.049])
    rows = "".join(f"s{shot}_{n}.GPZ.sac,1,{x + 3}\n" for shot in (0, 1) for n, x in enumerate(X, 1))
    table = save(tmp_path / "g.csv", "file,source_x,receiver_x\n" + rows)
    assert_allclose(clean(tmp_path, geometry=table).receiver_x, [X + 3] * 2)
    save(tmp_path / "s0_1.GPZ copy.sac", (tmp_path / "s0_1.GPZ.sac").read_bytes())
    survey, notes = read(tmp_path)
    assert survey.amplitude.shape == (2, 12, 400)
    assert "a copy of s0_1.GPZ.sac" in notes


def test_sac_keeps_an_interval_of_no_whole_microseconds(tmp_path):
    stream(gather(dt=62.5e-6, samples=4000), dt=62.5e-6).write(str(tmp_path / "a.sac"), "SAC")
    assert clean(tmp_path, dx=2, x1=10).time[1] == pytest.approx(62.5e-6, rel=1e-6)
