import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from testbed.writers import X, clean, gather, read, save, seg2

TRACES = gather()


@pytest.fixture
def written(tmp_path):
    return lambda traces=TRACES, **how: save(tmp_path / "1.dat", seg2(traces, **how))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5])
def test_sample_formats_and_byte_orders(written, order, code):
    survey = clean(written(order=order, code=code))
    assert_array_equal(survey.amplitude[0], TRACES)
    assert_array_equal(survey.receiver_x[0], X)
    assert_allclose(survey.time, 0.001 * np.arange(400))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["wghs/11.dat", "refrapy-line/5.dat", "formats/seg2/1000.DAT", "formats/seg2/329.dat"]
)
def test_field_files_agree_with_obspy(data, name):
    import obspy

    survey, oracle = clean(data / name), obspy.read(data / name, "SEG2")
    strings = [trace.stats.seg2 for trace in oracle]
    expected = [
        t.data * float(s.DESCALING_FACTOR) / int(s.STACK) for t, s in zip(oracle, strings, strict=True)
    ]
    assert_allclose(survey.amplitude[0], expected, rtol=1e-6)
    assert_array_equal(survey.receiver_x[0], [float(s.RECEIVER_LOCATION) for s in strings])
    assert survey.source_x[0] == float(strings[0].SOURCE_LOCATION)
    assert_allclose(survey.time[:2], float(strings[0].DELAY) + np.array([0, oracle[0].stats.delta]))


def test_twenty_bit_and_gzipped_field_files_match_their_listings(data):
    folder = data / "formats/seg2"
    survey = clean(folder / "20180307_031245000.0.seg2")
    assert_allclose(survey.amplitude[0, 0] * 8, np.loadtxt(folder / "20180307_031245000.0.DAT.gz"), rtol=1e-6)
    name = "20130107_103041000.CET.3c.cont.0"
    listed = np.loadtxt(folder / f"{name}.DAT.gz").T / 1000  # in micrometres a second
    survey, notes = read(folder / f"{name}.seg2.gz", dx=1, x1=1)
    assert_allclose(survey.amplitude[0], listed, atol=1e-9)
    assert "--component" in notes
    survey = clean(folder / f"{name}.seg2.gz", dx=1, x1=1, component="z")
    assert_allclose(survey.amplitude[0], listed[2:], atol=1e-9)
    assert survey.component[0] == "vertical"


def test_a_file_without_terminators_matches_its_su_twin(data):
    ours, _ = read(data / "formats/seg2/File010690.dat", dx=1, x1=1, component="all")
    twin, _ = read(data / "formats/segy/File010690.su", dx=1, x1=1)
    assert_allclose(ours.amplitude * 1e6, twin.amplitude, atol=1.01)  # cut to whole microvolts


@pytest.mark.parametrize("name", ["a.SG2", "no extension", "b.txt", "c.jpg", "d.Seg2.GZ"])
def test_any_name_and_gzip(tmp_path, name):
    save(tmp_path / name, gzip.compress(seg2(TRACES)) if name.endswith("GZ") else seg2(TRACES))
    assert_array_equal(clean(tmp_path).amplitude[0], TRACES)


@pytest.mark.parametrize(
    "form", ["{}", "{} 0", "{} 7 0", "  {:.2f}\t0.00  0.00", "{:.3E}", "{:.0f},00", "{},0,0"]
)
def test_locations_of_one_to_three_numbers(written, form):
    survey = clean(written(x=[form.format(x) for x in X], source=form.format(-1.0)))
    assert_array_equal(survey.receiver_x[0], X)
    assert survey.source_x[0] == -1
    assert survey.receiver_z.isnull().all()


def test_third_number_is_the_elevation(written):
    survey = clean(written(x=[f"{x} 0 {100 + x / 10}" for x in X], source="0 0 99"))
    assert_allclose(survey.receiver_z[0], 100 + X / 10)
    assert survey.source_z[0] == 99


@pytest.mark.parametrize(
    ("units", "metres"),
    [
        ("FEET", 0.3048),
        ("foot", 0.3048),
        ("CENTIMETERS", 0.01),
        ("Centimetre", 0.01),
        ("METER", 1),
        ("NONE", 1),
    ],
)
def test_units(written, units, metres):
    survey = clean(written(x=X / metres, source=2 / metres, head={"UNITS": units}))
    assert_allclose(survey.receiver_x[0], X)
    assert_allclose(survey.source_x, 2)


def test_unknown_or_wrong_units_are_settled_by_an_option(written):
    with pytest.raises(dd.InputError, match=r"1\.dat.*FATHOMS.*--units"):
        dd.read(written(head={"UNITS": "FATHOMS"}))
    path = written(head={"UNITS": "CENTIMETERS"})
    assert "spacing of 0.02 m is implausible" in read(path)[1]
    assert_array_equal(clean(path, units="m").receiver_x[0], X)


@pytest.mark.parametrize("date", ["2021/10/17", "10/17/2021", "17/Okt/21", "", "\xe9t\xe9"])
def test_dates_do_not_matter(written, date):
    assert_array_equal(clean(written(head={"ACQUISITION_DATE": date})).amplitude[0], TRACES)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("stray", [b"\0", b"\0\0", b"\xff", b"7", b"\r\n ", b"\x05\0Q"])
def test_stray_bytes_between_strings(written, order, stray):
    path = written(gather(delay=-0.05), order=order, stray=stray, head={"A": 1, "UNITS": "FEET"}, DELAY=-0.05)
    survey = clean(path)
    assert_allclose(survey.receiver_x[0], X * 0.3048)
    assert_allclose(survey.time[:2], [-0.05, -0.049])


def test_descaling_and_stack(written):
    assert_allclose(
        clean(written(DESCALING_FACTOR="2.5E-003", STACK=5)).amplitude[0], TRACES * 5e-4, rtol=1e-6
    )
    assert_array_equal(clean(written(DESCALING_FACTOR=0, STACK=0)).amplitude[0], TRACES)


@pytest.mark.parametrize(
    ("stated", "dt"),
    [
        ("0.000063", 62.5e-6),
        ("0.000062", 62.5e-6),
        ("0.000021", 1 / 48000),
        ("0.00013", 125e-6),
        ("0.00003", 31.25e-6),
    ],
)
def test_a_rounded_interval_is_restored_aloud(written, stated, dt):
    survey, notes = read(written(SAMPLE_INTERVAL=stated))
    assert survey.time[1] == pytest.approx(dt)
    assert "--dt" in notes


@pytest.mark.parametrize(
    "stated", ["0.00002", "0.000025", "0.00005", "0.0001", "0.000060", "0.00025", "0,0005"]
)
def test_an_exact_interval_is_kept(written, stated):
    assert read(written(SAMPLE_INTERVAL=stated))[0].time[1] == pytest.approx(float(stated.replace(",", ".")))


def test_auxiliary_and_dead_traces(written):
    kinds = ["TEST_DATA", "DEAD", *["SEISMIC_DATA"] * 11]
    path = written([np.ones(16), *TRACES], x=[0, *X], TRACE_TYPE=kinds, SAMPLE_INTERVAL=[1e-4] + [1e-3] * 12)
    for options in ({}, {"dx": 2, "x1": 10}):
        survey, notes = read(path, **options)
        assert_array_equal(survey.receiver_x[0], X)
        assert_array_equal(survey.amplitude[0, 1:], TRACES[1:])
        assert survey.live[0].values.tolist() == [False] + [True] * 11
        assert "1 auxiliary" in notes


def test_the_vertical_component_is_taken_by_default(written):
    sensors = ["VERTICAL_GEOPHONE", "HORIZONTAL_INLINE_GEOPHONE"] * 12
    path = written(np.stack([TRACES, -TRACES], 1).reshape(24, -1), x=X.repeat(2), RECEIVER=sensors)
    assert_array_equal(clean(path).amplitude[0], TRACES)
    radial = clean(path, component="radial", dx=2, x1=10)
    assert_array_equal(radial.amplitude[0], -TRACES)
    assert_array_equal(radial.receiver_x[0], X)
    with pytest.raises(dd.InputError, match="radial, vertical"):
        dd.read(path, component="east")


def test_delay_is_overridden_and_a_doubtful_one_is_questioned(written):
    path = written(gather(delay=-0.1), DELAY=0.1)
    survey, notes = read(path)
    assert survey.time[0] == 0.1
    assert "--delay -0.1" in notes
    assert clean(path, delay=-0.1).time[0] == -0.1
    assert "before the stated shot time" in read(path, delay=-0.4)[1]
    assert "long after" in read(written(gather(delay=-0.5, samples=900)))[1]
    assert clean(written(gather(delay=0.03), DELAY=0.03)).time[0] == 0.03


def test_summit_x_one(data, tmp_path):
    folder = data / "formats/summit-x-one"
    survey, notes = read(folder)
    assert survey.time[0] == -0.2
    assert "positive DELAY" in notes
    assert "at 59 m, far from the stated source at 30 m" in notes
    x = np.loadtxt(folder / "receivers.geo")[:, 1]
    rows = "".join(f"Rec_00034.seg2,{channel},60.13,{place}\n" for channel, place in enumerate(x, 1))
    table = save(tmp_path / "g.csv", "file,channel,source_x,receiver_x\n" + rows)
    assert_array_equal(clean(folder, geometry=table, delay=-0.2).receiver_x[0], x)
