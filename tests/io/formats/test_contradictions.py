"""Headers that the samples contradict, columns that are no waveform, and files that others read whole."""

import struct

import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from obspy.io.segy.pack import pack_4byte_ibm

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, seg2, segy, stream, su, text

TRACES = gather()
VOLTS = np.float32(TRACES * 1.37e-4)
TIME = np.arange(400) / 1000


def relabelled(content, code):
    return content[:3224] + struct.pack(">H", code) + content[3226:]


@pytest.fixture(scope="module")
def ibm_words(tmp_path_factory):
    with open(path := tmp_path_factory.mktemp("ibm") / "words", "wb") as file:
        pack_4byte_ibm(file, VOLTS.ravel().copy(), ">")
    return np.fromfile(path, ">i4").reshape(TRACES.shape)


@pytest.mark.parametrize("label", [0, 1, 2, 3, 5, 0x2020])
@pytest.mark.parametrize("code", [1, 2, 3, 5])
def test_any_sample_format_under_any_label(tmp_path, ibm_words, code, label):
    expected = VOLTS if code in (1, 5) else TRACES
    content = segy(ibm_words, code=2) if code == 1 else segy(expected, code=code)
    survey, notes = read(save(tmp_path / "a.sgy", relabelled(content, label)))
    assert_allclose(survey.amplitude[0], expected, rtol=2e-6)
    assert ("sample format" in notes) == (label != code)


@pytest.mark.parametrize("code", [2, 5])
def test_samples_in_the_other_byte_order(tmp_path, code):
    expected = VOLTS if code == 5 else np.int32(TRACES)
    survey, notes = read(
        save(
            tmp_path / "a.sgy",
            segy(expected.byteswap().view("i4"), code=2)[:3224]
            + struct.pack(">H", code)
            + segy(expected.byteswap().view("i4"), code=2)[3226:],
        )
    )
    assert_array_equal(survey.amplitude[0], expected)
    assert "other byte order" in notes


@pytest.mark.parametrize(
    ("traces", "code"),
    [
        (TRACES * 2**19, 2),
        (TRACES + 2**30, 2),
        (TRACES + 3000, 5),
        (TRACES * 1e-18, 5),
        (np.sign(TRACES), 5),
        (TRACES, 5),
    ],
    ids=["full scale", "offset integers", "offset floats", "tiny", "one bit", "whole numbers"],
)
def test_unusual_samples_under_a_true_label_are_left_alone(tmp_path, traces, code):
    survey, notes = read(save(tmp_path / "a.sgy", segy(traces, code=code)))
    assert_array_equal(survey.amplitude[0], np.float32(traces))
    assert "sample format" not in notes


@pytest.mark.parametrize("filler", [b" ", b"@", b"\xff"])
def test_a_file_header_that_is_filled(tmp_path, filler):
    content = segy(TRACES)
    assert_array_equal(
        clean(save(tmp_path / "a.sgy", content[:3260] + filler * 340 + content[3600:])).amplitude[0], TRACES
    )


def test_trace_headers_that_are_filled(tmp_path):
    traces = np.frombuffer(su(TRACES, order=">"), np.uint8).reshape(12, -1).copy()
    traces[:, 16:80] = traces[:, 84:114] = traces[:, 118:240] = ord(" ")
    survey = clean(save(tmp_path / "a.sgy", segy(TRACES)[:3600] + traces.tobytes()))
    assert_array_equal(survey.receiver_x[0], X)
    assert (survey.time[0], survey.source_x[0]) == (0, 0)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("padding", [0, 496])
def test_revision_2(tmp_path, order, padding):
    x = X + 1.5
    binary = [(3501, "B", 2), (3507, "I", 1), (3521, "Q", 3600 + padding)]
    content = segy(TRACES, order=order, gx=x * 10 // 10, scalco=1, binary=binary)
    parts = [content[:3600], bytes(padding)]
    for trace, place in zip(np.frombuffer(content[3600:], np.uint8).reshape(12, -1), x, strict=True):
        extension = bytearray(232) + b"SEG00001"
        struct.pack_into(f"{order}4d", extension, 96, -0.25, 0, place, 0)
        parts += [trace[:240].tobytes(), extension, trace[240:].tobytes()]
    survey = clean(save(tmp_path / "a.sgy", b"".join(parts)))
    assert_array_equal(survey.amplitude[0], TRACES)
    assert_array_equal(survey.receiver_x[0], x)
    assert survey.source_x[0] == -0.25


@pytest.mark.parametrize(
    "content",
    [
        seg2([trace[: 400 * (n != 5)] for n, trace in enumerate(TRACES)]),
        seg2(TRACES, SAMPLE_INTERVAL=[0.001] * 5 + [0.002] + [0.001] * 6),
        segy(TRACES, dt=[1000] * 5 + [2000] + [1000] * 6),
    ],
    ids=["empty", "SEG-2 interval", "SEG-Y interval"],
)
def test_one_odd_trace_is_a_dead_channel(tmp_path, content):
    survey, notes = read(save(tmp_path / "a.dat", content))
    assert_array_equal(survey.amplitude[0], TRACES * (np.arange(12) != 5)[:, None])
    assert "as dead" in notes


def test_a_file_whose_traces_are_all_marked_auxiliary(tmp_path):
    survey, notes = read(save(tmp_path / "a.sgy", segy(TRACES, trid=4)))
    assert survey.live.all() and "not believed" in notes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("format", ["GSE2", "SH_ASC", "AH", "SACXY", "WAV"])
def test_other_formats_of_obspy(tmp_path, format):
    traces = stream(TRACES)
    for trace in traces:
        trace.data = trace.data.astype("i4")
    traces.write(str(tmp_path / "a.dat"), format) if format != "WAV" else [
        trace.write(str(tmp_path / f"{n}.wav"), "WAV", framerate=1000) for n, trace in enumerate(traces)
    ]
    survey, _ = read(sorted(tmp_path.iterdir()), dx=2, x1=10)
    assert_allclose(survey.amplitude[0], TRACES)
    assert survey.time[1] == pytest.approx(0.001)


def test_a_pickle_is_never_opened(tmp_path):
    obspy.Stream(stream(TRACES)).write(str(tmp_path / "a.dat"), "PICKLE")
    with pytest.raises(dd.InputError, match="not a seismic record"):
        dd.read(tmp_path / "a.dat", dx=2, x1=10)


PULSE = 5.0 * (np.arange(400) < 3)
COLUMNS = {
    "a time before each": ([row for trace in TRACES for row in (TIME, trace)], "Time (s),Ch," * 12),
    "the same without headings": ([row for trace in TRACES for row in (TIME, trace)], ""),
    "a count at the end": ([TIME, *TRACES, np.arange(400)], ""),
    "a time stamp in the middle": ([TIME, *TRACES[:6], 1e4 + np.arange(400) // 10, *TRACES[6:]], ""),
    "a trigger": ([TIME, PULSE, *TRACES], ""),
    "a named trigger": ([TIME, gather(5)[0], *TRACES], "t,Trigger," + "Ch," * 12),
    "a constant": ([TIME, 0 * TIME + 7, *TRACES], "t,Stack," + "Ch," * 12),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_columns_that_are_no_waveform(tmp_path, kind):
    columns, headings = COLUMNS[kind]
    survey, _ = read(
        save(tmp_path / "a.csv", f"{headings[:-1]}\n" + text(np.array(columns), ",")), dx=2, x1=10
    )
    assert_array_equal(survey.amplitude[0], TRACES)
    assert_array_equal(survey.receiver_x[0], X)
    assert survey.time[1] == pytest.approx(0.001)


def test_a_time_row_in_an_array(tmp_path):
    np.save(tmp_path / "a.npy", np.vstack([TIME, TRACES]))
    survey, notes = read(tmp_path / "a.npy", dx=2, x1=10, dt=0.001)
    assert_array_equal(survey.amplitude[0], TRACES)
    assert survey.receiver_x[0, 0] == 10 and "channel 1 runs one way" in notes


@pytest.mark.parametrize(
    ("sensor", "asked", "component"),
    [
        ("SH_HORIZONTAL_GEOPHONE 1", None, "transverse"),
        ("SH_HORIZONTAL_GEOPHONE 1", "horizontal", "transverse"),
        ("SV_HORIZONTAL_GEOPHONE", None, "radial"),
        ("HORIZONTAL_GEOPHONE", "t", "transverse"),
        (None, "transverse", "transverse"),
        ("MARSH_GEOPHONE", None, ""),
    ],
)
def test_components(tmp_path, sensor, asked, component):
    assert (
        clean(save(tmp_path / "a.sg2", seg2(TRACES, RECEIVER=sensor)), component=asked).component[0]
        == component
    )
