import os
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from dispdask.io import content
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.reading.axis import resample
from dispdask.reading.catalog import build_catalog, load_shots, merge_notes, scan_file
from testbed.writers import X, clean, gather, read, save, seg2, segy, stream, su, text, workbook

PICTURE = b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 20


@pytest.fixture
def field(tmp_path):
    for number in (9, 10, 11):
        save(tmp_path / f"{number}.dat", seg2(gather(number)))
    return tmp_path


def catalog_of(path, **options):
    options = ReadOptions(**options)
    listing = find_files([path], options)
    scans = [pickle.loads(pickle.dumps(scan_file(file, options))) for file in listing.files]
    return build_catalog(scans, listing, options)


def test_good_field_data_gives_no_false_alarm(data):
    survey, notes = read(data / "wghs")
    assert notes == "1.dat: resampled from 0.125 ms to the survey's 1 ms."
    assert survey.amplitude.shape == (18, 24, 1500)
    assert survey.source_x.values.tolist() == [-2] + [-5] * 5 + [-10] * 5 + [-20] * 5 + [51] * 2
    for name in ("refrapy-line", "finite-element", "simulated/line-a.sgy", "simulated/six_layer_*"):
        clean(data / name)


def test_danube_needs_its_table(data):
    with pytest.raises(dd.InputError, match=r"positions are missing.*--geometry.*--dx and --x1"):
        dd.read(data / "danube-line")
    catalog = catalog_of(data / "danube-line", geometry=data / "reference/danube-line_geometry.csv")
    table = np.loadtxt(data / "reference/danube-line_geometry.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    assert_array_equal(catalog.variables()["source_x"], table[:, 0])
    assert_array_equal(catalog.variables()["receiver_x"], table[:, 1:] + 4 * np.arange(48))
    assert len(pickle.dumps(catalog.shots[0])) < 2000
    assert not catalog.notes + load_shots(catalog.shots, catalog.axis).notes


def test_notes_and_pictures_are_skipped_and_listed(field):
    save(field / "notes.dat", "Rain from shot 10 on.\n")
    save(field / "site.png", PICTURE)
    save(field / "empty.txt", "")
    save(field / "gps.txt", "".join(f"{x} {2 * x} {100 + x % 3}\n" for x in range(200)))
    save(field / "log.bin", np.random.default_rng(0).bytes(9000))
    catalog = catalog_of(field)
    assert [shot.name for shot in catalog.shots] == ["9.dat", "10.dat", "11.dat"]
    listed = [line.split(":")[0] for line in catalog.skipped]
    assert listed == ["empty.txt", "gps.txt", "log.bin", "notes.dat", "site.png"]
    assert not catalog.notes + catalog.failed


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        (b"", "empty"),
        (seg2(gather())[:500], "truncated"),
        (PICTURE, "picture"),
        (bytes(9000), "not a seismic"),
    ],
    ids=["empty", "truncated", "foreign", "zeros"],
)
def test_one_bad_record_is_named_and_can_be_skipped(field, damaged, cause):
    path = save(field / "10.dat", damaged)
    with pytest.raises(dd.InputError, match=f"10.dat: .*{cause}.*--skip-bad"):
        dd.read(field)
    with pytest.raises(dd.InputError, match=f"10.dat: .*{cause}"):
        dd.read(path, skip_bad=True)
    survey, notes = read(field, skip_bad=True)
    assert survey.source_file.values.tolist() == ["9.dat", "11.dat"]
    assert "10.dat: left out" in notes
    assert len(catalog_of(field, skip_bad=True).failed) == 1


def test_a_folder_without_records(tmp_path):
    save(tmp_path / "day 1/1.dat", seg2(gather()))
    with pytest.raises(dd.InputError, match=r"no seismic record.*day 1: a sub-folder"):
        dd.read(tmp_path)


def test_copies_are_left_out_whatever_their_format(field):
    save(field / "10 - Copy.dat", (field / "10.dat").read_bytes())
    save(field / "exported.sgy", segy(gather(11) * 4))
    survey, notes = read(field)
    assert survey.source_file.values.tolist() == ["9.dat", "10.dat", "11.dat"]
    assert "10 - Copy.dat: left out: a copy of 10.dat" in notes
    assert "exported.sgy" in notes
    assert clean(field, keep_copies=True).sizes["shot"] == 5


def test_the_same_samples_elsewhere_are_kept_with_a_warning(field):
    save(field / "12.dat", seg2(gather(11), source=1))
    survey, notes = read(field)
    assert survey.sizes["shot"] == 4
    assert "12.dat: it has the same samples as 11.dat" in notes


def test_shots_that_differ_share_one_axis(field):
    def wave(dt, samples, delay):
        return np.tile(np.exp(-(((delay + dt * np.arange(samples) - 0.1) / 0.01) ** 2)), (8, 1))

    save(field / "12.dat", seg2(wave(0.00025, 2400, -0.05), x=X[:8], SAMPLE_INTERVAL=0.00025, DELAY=-0.05))
    save(field / "13.dat", seg2(wave(0.002, 150, 0.0104), x=X[:8], SAMPLE_INTERVAL=0.002, DELAY=0.0104))
    survey, notes = read(field)
    assert "12.dat: resampled from 0.25 ms to the survey's 1 ms. Likewise 13.dat." in notes
    assert_allclose(survey.time, np.arange(-50, 550) / 1000, atol=1e-12)
    assert_array_equal(survey.amplitude[0], np.pad(gather(9), ((0, 0), (50, 150))))
    assert_allclose(survey.start_time[:, 0], [0, 0, 0, 0, 0.0004], atol=1e-12)
    for shot in (3, 4):
        assert_allclose(survey.amplitude[shot, :8], wave(0.001, 600, -0.05 + 0.0004 * (shot == 4)), atol=1e-4)
    assert survey.receiver_x[3:, 8:].isnull().all()
    assert not survey.live[3:, 8:].any()


def test_a_tie_goes_to_the_finer_interval(tmp_path):
    save(tmp_path / "1.dat", seg2(gather()))
    save(tmp_path / "2.dat", seg2(gather(dt=0.0005), SAMPLE_INTERVAL=0.0005))
    assert catalog_of(tmp_path).axis.dt == 0.0005


@pytest.mark.parametrize("dt", [0.000125, 1 / 48000, 0.0004, 1 / 2048])
def test_resampling_neither_aliases_nor_shifts(dt):
    time = dt * np.arange(round(1 / dt))
    new = resample(np.cos(2 * np.pi * np.array([[300], [700]]) * time), dt, 0.001)[:, 100:-100]
    assert_allclose(new[0], np.cos(2 * np.pi * 0.3 * np.arange(100, 900)), atol=1e-3)
    assert np.abs(new[1]).max() < 1e-3


@pytest.mark.parametrize(
    ("headers", "warning"),
    [
        ({"x": X[::-1]}, "channel order looks reversed"),
        ({"source": 22}, "at 10 m, far from the stated source at 22 m"),
        ({"x": X * 100}, "spacing of 200 m is implausible"),
        ({"x": X // 4 * 4}, "share a position"),
        ({"source": -5000}, "5010 m from the nearest receiver"),
        ({"SAMPLE_INTERVAL": 1}, "interval of 1 s is implausible"),
    ],
)
def test_geometry_that_is_present_but_wrong(tmp_path, headers, warning):
    assert warning in read(save(tmp_path / "1.dat", seg2(gather(), **headers)))[1]


def test_right_geometry_and_pure_noise_raise_no_alarm(tmp_path):
    for source in (-20, 19, 45):
        clean(save(tmp_path / "1.dat", seg2(gather(source=source), source=source)))
    clean(save(tmp_path / "1.dat", seg2(gather() * X[:, None] ** 3)))
    clean(save(tmp_path / "1.dat", seg2(np.random.default_rng(0).normal(size=(12, 2000)))))


def test_spacing_options(field):
    assert_array_equal(clean(field, dx=3, x1=6).receiver_x[0], 6 + 3 * np.arange(12))
    save(field / "11.dat", seg2(gather(), source=-5, CHANNEL_NUMBER=[1, 2, *range(4, 14)]))
    survey, notes = read(field, dx=2, x1=10)
    assert survey.receiver_x[2, :4].values.tolist() == [10, 12, 16, 18]
    assert "channel numbers skip" in notes
    assert "2 different source offsets" in notes


@pytest.mark.parametrize(
    "options",
    [
        {"dx": 2},
        {"dx": 0, "x1": 1},
        {"dt": 0},
        {"dt": np.nan},
        {"units": "yards"},
        {"encoding": "zip"},
        {"component": "q"},
    ],
)
def test_impossible_options(field, options):
    with pytest.raises(dd.InputError, match=next(iter(options))):
        dd.read(field, **options)


def test_a_vanished_file_fails_its_shot_and_a_passing_fault_is_raised(field, monkeypatch):
    catalog = catalog_of(field)
    os.remove(field / "10.dat")
    os.truncate(field / "11.dat", 5000)
    block = load_shots(catalog.shots, catalog.axis)
    assert [cause.split(":")[0] for cause in block.failures.values()] == ["10.dat", "11.dat"]
    assert block.live.any(axis=1).tolist() == [True, False, False]

    def time_out(*_):
        raise TimeoutError

    monkeypatch.setattr(content, "read_bytes", time_out)
    with pytest.raises(TimeoutError):
        load_shots(catalog.shots, catalog.axis)


def test_alike_notes_become_one_line():
    notes = [f"{n}.dat: {n} trace(s) are odd." for n in range(1, 9)] + ["3.dat: something else."]
    merged = ["1.dat: 1 trace(s) are odd. Likewise 2.dat, 3.dat, 4.dat, 5.dat, 6.dat and 2 more.", notes[-1]]
    assert merge_notes(notes) == merge_notes(merged) == merged


def test_each_format_gives_the_same_curve(data, tmp_path):
    shot = dd.read(data / "finite-element/model0_even.su").isel(time=slice(700))
    traces, x = shot.amplitude.values[0], 10 + 2 * np.arange(24)
    np.save(tmp_path / "a.npy", traces)
    stream(traces).write(tmp_path / "a.mseed", "MSEED")
    (tmp_path / "sac").mkdir()
    stream(traces).write(str(tmp_path / "sac/a.sac"), "SAC")
    with_headers = [seg2(traces, x=x), segy(traces, gx=x), su(traces, gx=x)]
    surveys = [clean(save(tmp_path / "a", written)) for written in with_headers]
    bare = [
        save(tmp_path / "a.txt", text(traces)),
        workbook(tmp_path / "a.xlsx", traces.T.tolist()),
        stream(traces),
    ]
    bare += [tmp_path / name for name in ("a.npy", "a.mseed", "sac")]
    surveys += [clean(given, dx=2, x1=10, dt=0.001) for given in bare]
    grid = {"frequency": np.arange(10.0, 36), "velocity": np.linspace(80, 400, 161)}
    surveys.insert(0, dd.from_numpy(traces, dt=0.001, receiver_x=x, source_x=0))
    expected, *curves = (dd.pick(dd.dispersion_image(survey, **grid)).phase_velocity for survey in surveys)
    assert expected.count() > 20
    for curve in curves:
        xr.testing.assert_allclose(curve, expected, rtol=1e-5)


def test_a_record_cut_within_its_text_header_is_not_taken_for_notes(field):
    save(field / "12.sgy", segy(gather())[:2000])
    with pytest.raises(dd.InputError, match=r"12\.sgy"):
        dd.read(field)
