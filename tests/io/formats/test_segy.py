import numpy as np
import pytest
import segyio
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from dispdask.io import content
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.reading.catalog import build_catalog, load_shots, scan_file
from testbed.writers import X, clean, gather, read, save, segy, su

TRACES = gather()
PLACED = {"dx": 1, "x1": 1}


@pytest.fixture
def written(tmp_path):
    return lambda traces=TRACES, **how: save(tmp_path / "line", segy(traces, **how))


def offsets(survey):
    return (survey.receiver_x - survey.source_x).transpose("shot", ...).values


@pytest.mark.parametrize(
    "name",
    ["Format1msb", "Format1lsb", "Format8msb", "Format8lsb", "small", "small-lsb", "long", "delay-scalar"],
)
def test_samples_agree_with_segyio(data, name):
    path = data / f"formats/segy/{name}.sgy"
    survey, _ = read(path, **PLACED)
    with segyio.open(path, ignore_geometry=True, endian="little" if "lsb" in name else "big") as oracle:
        expected = oracle.trace.raw[:].astype(np.float32)
        expected[np.ptp(expected, axis=1) == 0] = 0
        assert_allclose(survey.amplitude.values.reshape(expected.shape), expected, rtol=1e-6)
        assert survey.sizes["channel"] > 1 or survey.sizes["shot"] == 1
        assert_allclose(survey.time, oracle.samples / 1000)


@pytest.mark.parametrize("name", ["00001034.sgy", "1.sgy", "example.y", "1.su"])
def test_first_traces_match_their_arrays(data, name):
    expected = np.load(data / f"formats/segy/{name.replace('.su', '.sgy')}_first_trace.npy")
    assert_allclose(
        read(data / f"formats/segy/{name}_first_trace", **PLACED)[0].amplitude[0], expected, rtol=1e-6
    )


def test_odd_field_files(data):
    folder = data / "formats/segy"
    for name in ("small.su", "small-lsb.su", "interval-neg-bin-neg-trace.sgy"):
        with pytest.raises(dd.InputError, match=f"{name}: the sample interval.*--dt"):
            dd.read(folder / name, **PLACED)
    twins = [
        clean(folder / name, dt=0.004, **PLACED).amplitude
        for name in ("small.su", "small-lsb.su", "small.sgy")
    ]
    assert_allclose(twins[:2], [twins[2]] * 2, rtol=1e-6)
    assert read(folder / "multi-text.sgy", **PLACED)[0].amplitude.shape == (1, 1, 1)
    file = find_files([folder / "interval-neg-bin-pos-trace.sgy"], ReadOptions()).files[0]
    assert scan_file(file, ReadOptions()).records[0].dt == 0.004


@pytest.mark.parametrize("name", ["329.sgy", "329.su"])
def test_a_truncated_interval(data, name):
    original = clean(data / "formats/seg2/329.dat")
    survey, notes = read(data / "formats/segy" / name)
    assert "62 microseconds" in notes
    assert_allclose(survey.time, original.time)
    assert_allclose(clean(data / "formats/segy" / name, dt=62e-6).time[1], 62e-6)
    assert np.corrcoef(survey.amplitude.values.ravel(), original.amplitude.values.ravel())[0, 1] > 0.9999


def test_a_file_sent_in_text_mode_is_restored(data):
    path = data / "formats/segy/oz16.su"
    with pytest.raises(dd.InputError, match=r"oz16\.su.*mid-trace.*--skip-bad.*46 whole traces"):
        dd.read(path)
    restored = np.frombuffer(path.read_bytes().replace(b"\r\n", b"\n"), ">f4").reshape(46, -1)[:, 60:]
    assert_array_equal(read(path, skip_bad=True)[0].amplitude[0], restored)


def test_a_line_of_many_shots(data):
    survey = clean(data / "simulated/line-a.sgy")
    with segyio.open(data / "simulated/line-a.sgy", ignore_geometry=True) as oracle:
        assert_array_equal(survey.amplitude, oracle.trace.raw[:].reshape(33, 48, 800))
        assert_allclose(survey.receiver_x, oracle.attributes(segyio.su.gx)[:].reshape(33, 48) / 100)
        assert_allclose(survey.source_x, oracle.attributes(segyio.su.sx)[::48] / 100)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 16])
def test_sample_formats_and_byte_orders(written, order, code):
    traces = np.rint(TRACES / 30) + 100 * (code > 9)
    assert_array_equal(clean(written(traces, order=order, code=code)).amplitude[0], traces)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [400, 1028, 40000])  # 1028 reads the same in both byte orders
def test_su_byte_order_is_found(tmp_path, order, samples):
    traces = gather(samples=samples)
    survey = clean(save(tmp_path / "a", su(traces, order=order)))
    assert_array_equal(survey.amplitude[0], traces)
    assert_array_equal(survey.receiver_x[0], X)


@pytest.mark.parametrize(("count", "revision"), [(2, 1), (2, 0), (-1, 1)])
def test_extended_text_headers(written, count, revision):
    extended = ("remarks".ljust(3200) + "((SEG: EndText))".ljust(3200)).encode()
    path = written(extended=extended, binary=[(3501, "B", revision), (3505, "h", count)])
    assert_array_equal(clean(path).amplitude[0], TRACES)


def test_leftovers_in_an_old_file_header_and_padding(written):
    path = written(binary=[(3505, "h", 2)])
    assert_array_equal(clean(save(path, path.read_bytes() + bytes(5000))).amplitude[0], TRACES)


def test_revision_2_holds_long_traces_and_exact_intervals(written):
    traces = gather(samples=70000, dt=12.5e-6)[:2]
    path = written(traces, dt=12, binary=[(3501, "B", 2), (3269, "I", 70000), (3273, "d", 12.5)])
    survey = clean(path)
    assert_array_equal(survey.amplitude[0], traces)
    assert survey.time[1] == pytest.approx(12.5e-6)


def test_over_32767_traces(written):
    index = np.arange(33000)
    traces = np.random.default_rng(0).normal(size=(33000, 4))
    survey = clean(written(traces, gx=index + 5))
    assert_array_equal(survey.receiver_x[0], index + 5)


@pytest.mark.parametrize(("scalar", "factor"), [(0, 1), (1, 1), (-100, 100), (2, 0.5)])
def test_scalars_and_feet(written, scalar, factor):
    fields = {"gx": X * factor, "sx": -2 * factor, "scalco": scalar, "gelev": 1234, "scalel": -10}
    survey = clean(written(**fields))
    assert_allclose(offsets(survey)[0], X + 2)
    assert_allclose(survey.receiver_z, 123.4)
    assert_allclose(offsets(clean(written(binary=[(3255, "h", 2)], **fields)))[0], (X + 2) * 0.3048)


def test_pre_trigger(written):
    assert clean(written(gather(delay=-0.05), delrt=-50)).time[0] == -0.05


@pytest.mark.parametrize(
    ("source", "sign"), [(0, np.positive), (40, np.positive), (19, np.positive), (19, np.abs), (20, np.abs)]
)
def test_offsets_without_coordinates(written, source, sign):
    survey = clean(written(gather(source=source), gx=0, offset=sign(X - source)))
    assert_array_equal(offsets(survey)[0], X - source)


def test_offsets_place_a_blank_source_and_question_a_lost_scalar(written):
    assert clean(written(offset=X + 5)).source_x[0] == -5
    assert "disagree" in read(written(gx=X * 10, sx=-50, offset=X + 5))[1]


@pytest.mark.parametrize("bearing", [30, 90, 135, 250])
@pytest.mark.parametrize("scatter", [0, 0.2])
def test_projected_coordinates_become_distance_along_the_line(written, bearing, scatter):
    across = scatter * (-1.0) ** np.arange(12)
    east_north = (
        500_000 + 5_200_000j + np.append(0, X + 1j * across) * np.exp(1j * np.radians(bearing))
    ) * 100
    source, spread = east_north[0], east_north[1:]
    survey = clean(written(sx=source.real, sy=source.imag, gx=spread.real, gy=spread.imag, scalco=-100))
    assert_allclose(offsets(survey)[0], X, atol=0.03)


def test_a_bending_line_is_followed(written):
    along = 2.0 * np.arange(120)
    arc = 200 * np.exp(1j * along / 200) * 1000  # it turns through 68 degrees
    members = 12 * np.arange(9)[:, None] + np.arange(5, 17)
    sources = arc[members[:, 0] - 5].repeat(12)
    spreads, traces = arc[members.ravel()], np.vstack([gather(seed) for seed in range(9)])
    survey = clean(
        written(traces, sx=sources.real, sy=sources.imag, gx=spreads.real, gy=spreads.imag, scalco=-1000)
    )
    assert_allclose(offsets(survey), np.tile(X, (9, 1)), atol=0.1)


@pytest.mark.parametrize("units", ["arc seconds", "degrees", "unstated"])
def test_degrees(written, units):
    from obspy.geodetics import gps2dist_azimuth

    lon, lat = 16 + X * 1e-5, 48 + X * 6e-6
    if units == "arc seconds":
        path = written(sx=16 * 36e6, sy=48 * 36e6, gx=lon * 36e6, gy=lat * 36e6, scalco=-10000, counit=2)
    else:
        lon, lat = 16 + np.arange(5, 17) / 3e4, 48 + np.arange(5, 17) / 3e4
        path = written(
            sx=16 * 3e4,
            sy=48 * 3e4,
            gx=lon * 3e4,
            gy=lat * 3e4,
            scalco=-30000,
            counit=3 * (units == "degrees"),
        )
    if units == "unstated":
        with pytest.raises(dd.InputError, match="--units degrees"):
            dd.read(path)
    survey = clean(path, units="degrees" if units == "unstated" else None)
    assert_allclose(
        offsets(survey)[0], [gps2dist_azimuth(48, 16, *p)[0] for p in zip(lat, lon, strict=True)], rtol=1e-3
    )


@pytest.mark.parametrize("records", [(7, 8, 9), (1, 1, 1), (0, 0, 0), (1, 2, 1)])
def test_unsorted_traces_and_repeated_record_numbers(written, records):
    traces = np.vstack([gather(seed, source=-seed) for seed in range(3)])
    fields = {"fldr": np.repeat(records, 12), "sx": -np.arange(3).repeat(12), "gx": np.tile(X, 3)}
    fields["tracf"] = np.tile(np.arange(1, 13), 3)
    order = np.random.default_rng(1).permutation(36)
    survey = clean(written(traces[order], **{name: values[order] for name, values in fields.items()}))
    survey = survey.sortby("source_x", ascending=False)
    assert_array_equal(survey.amplitude, traces.reshape(3, 12, -1))
    assert_array_equal(survey.receiver_x, [X] * 3)


@pytest.mark.parametrize("channels", [np.tile(np.arange(1, 13), 2), np.arange(24), 0])
def test_repeated_blows_under_one_record_number(written, channels):
    traces = np.vstack([gather(0), gather(1)])
    assert_array_equal(read(written(traces, tracf=channels))[0].amplitude, traces.reshape(2, 12, -1))


def test_record_numbers_that_count_traces(written):
    assert clean(written(fldr=np.arange(12), ep=np.arange(12))).sizes["shot"] == 1


def test_trace_kinds(written):
    survey, notes = read(written(trid=[4, 2, *[1] * 10]))
    assert "auxiliary" in notes
    assert survey.live[0].values.tolist() == [False] + [True] * 10
    path = written(np.vstack([-TRACES, TRACES]), trid=np.repeat([14, 12], 12))
    assert_array_equal(clean(path).amplitude, [TRACES])


def test_shots_of_different_lengths_in_one_su_file(tmp_path):
    survey = clean(save(tmp_path / "a.su", su(TRACES) + su(gather(1, samples=500)[:8], fldr=2)))
    assert_array_equal(survey.amplitude[0, :, :400], TRACES)
    assert_array_equal(survey.amplitude[1, :8], gather(1, samples=500)[:8])


def test_one_shot_is_loaded_by_its_own_range(written, monkeypatch):
    path = written(np.vstack([gather(seed) for seed in range(20)]), fldr=np.arange(20).repeat(12))
    listing = find_files([path], ReadOptions())
    catalog = build_catalog([scan_file(listing.files[0], ReadOptions())], listing, ReadOptions())
    sizes, fetch = [], content.read_bytes
    monkeypatch.setattr(
        content, "read_bytes", lambda url, start, size: sizes.append(size) or fetch(url, start, size)
    )
    assert_array_equal(load_shots(catalog.shots[7:8], catalog.axis).amplitude[0], gather(7))
    assert sizes == [12 * 1840 - 240]
