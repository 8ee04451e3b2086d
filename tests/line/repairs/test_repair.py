import csv
import io
from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.line.repairs.corrections import CHANGES, CORRECTIONS
from dispdask.line.repairs.table import describe_repairs, list_repairs, repairs_csv
from dispdask.methods import survey_wide
from testbed.faulty_lines import LAYOUTS, no_faults, random_faults, random_line, score, with_faults
from testbed.field import agreement, reference_curve

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::dispdask.DispdaskWarning")


def repairs_of(survey):
    mended = dd.repair(survey)
    return list_repairs({name: mended[name].values for name in CORRECTIONS}, survey.source_file.values)


def listed(survey):
    return [(r.kind, r.shot, r.channel, r.change) for r in repairs_of(survey)]


@pytest.fixture(scope="module")
def fixed():
    return random_line("fixed", 2, noise=0.2)


def test_line_c_gets_exactly_its_five_repairs(data):
    assert listed(dd.read(data / "simulated/line-c.sgy").compute()) == [
        ("polarity", None, 17, None),
        ("polarity", None, 50, None),
        ("trigger", 6, None, pytest.approx(0.04, abs=0.0021)),
        ("source", 11, None, -12),
        ("trigger", 19, None, pytest.approx(-0.03, abs=0.0021)),
    ]


@pytest.mark.parametrize(
    "name",
    [
        "simulated/line-a.sgy",
        "wghs",
        "refrapy-line",
        "field-cuts/danube-far.sgy",
        "field-cuts/crossing-lines.sgy",
    ],
)
def test_sound_lines_get_no_repair(data, name):
    assert listed(dd.read(data / name).compute()) == []


def test_faults_are_mended_on_each_of_two_crossing_lines(data):
    survey = dd.read(data / "field-cuts/crossing-lines.sgy").compute()
    faults = no_faults(survey)
    faults.flipped[:, [9, 70]], faults.late[30], faults.moved[6] = True, 0.04, 8
    assert listed(with_faults(survey, faults)) == [
        ("polarity", None, 10, None),
        ("polarity", None, 71, None),
        ("source", 7, None, pytest.approx(8, abs=1.1)),
        ("trigger", 31, None, pytest.approx(-0.04, abs=0.007)),
    ]


@pytest.mark.parametrize("name", ["model0_even", "model1_even", "model1_uneven"])
def test_a_source_that_peaks_late_is_allowed_for_and_is_no_repair(data, name):
    survey = dd.read(data / f"finite-element/{name}.su").compute()
    np.testing.assert_allclose(dd.repair(survey).start_time, -0.125, atol=0.011)
    assert listed(survey) == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_faults_are_mended_and_nothing_else(layout):
    counts = Counter()
    for seed in range(100, 104):
        survey = random_line(layout, seed)
        for faults in (no_faults(survey), random_faults(survey, seed)):
            counts += score(survey, faults, dd.repair(with_faults(survey, faults)))
    assert counts["sound shots, changed"] == counts["sound traces, flipped"] == 0
    assert counts["reversed, mended"] >= 0.98 * counts["reversed"] > 0
    assert counts["mistimed, mended"] + counts["mistimed, mended roughly"] >= 0.75 * counts["mistimed"] > 0
    if layout in ("fixed", "split"):
        assert counts["misplaced, mended"] >= 0.75 * counts["misplaced"] > 0


def test_the_mended_survey_is_the_one_that_should_have_been_recorded(fixed):
    faults = no_faults(fixed)
    faults.flipped[:, 4], faults.late[3], faults.moved[8] = True, 0.05, -9
    faulty = with_faults(fixed, faults)
    before = faulty.copy(deep=True)
    mended, sound = dd.repair(faulty), dd.repair(fixed)
    xr.testing.assert_identical(faulty, before)
    np.testing.assert_array_equal(mended.amplitude.drop_isel(shot=3), fixed.amplitude.drop_isel(shot=3))
    np.testing.assert_allclose(mended.source_x, fixed.source_x)
    np.testing.assert_allclose((mended.start_time - sound.start_time)[:, 0], -faults.late, atol=0.0041)
    assert listed(mended) == []


@pytest.mark.parametrize("channels", [[0], [23], [7, 8], [5, 7], [2, 9, 10, 20], list(range(16, 24))])
def test_ends_neighbours_and_a_whole_cable_are_flipped(fixed, channels):
    faults = no_faults(fixed)
    faults.flipped[:, channels] = True
    assert listed(with_faults(fixed, faults)) == [("polarity", None, c + 1, None) for c in channels]


def test_a_channel_that_the_crew_put_right_is_flipped_only_until_then(fixed):
    faults = no_faults(fixed)
    faults.flipped[:6, 17] = True
    assert listed(with_faults(fixed, faults)) == [("polarity", shot, 18, None) for shot in range(1, 7)]


def test_in_line_geophones_which_change_sign_at_the_source_are_not_reversed(fixed):
    assert listed(fixed.assign(amplitude=fixed.amplitude * np.sign(fixed.receiver_x - fixed.source_x))) == []


def test_a_record_of_noise_is_set_aside_but_a_survey_of_noise_is_left_alone(fixed):
    noise = np.random.default_rng(0).standard_normal(fixed.amplitude.shape).astype(np.float32)
    survey = fixed.copy(deep=True)
    survey["amplitude"][5] = noise[5]
    assert [(r.kind, r.shot, r.action) for r in repairs_of(survey)] == [("trigger", 6, "set aside")]
    assert dd.repair(survey).live.any("channel").values.tolist() == [n != 5 for n in range(len(noise))]
    assert listed(fixed.assign(amplitude=fixed.amplitude.copy(data=noise))) == []


def test_a_source_logged_at_the_wrong_end_is_placed_by_others_or_set_aside(fixed):
    faults = no_faults(fixed)
    faults.moved[0] = -float(fixed.receiver_x.max()) - 12
    survey = with_faults(fixed, faults)
    assert dd.repair(survey).source_x[0] == pytest.approx(float(fixed.source_x[0]), abs=2)
    assert [(r.kind, r.action) for r in repairs_of(survey.isel(shot=[0]))] == [("source", "set aside")]


def test_of_two_blows_that_disagree_the_implausible_one_is_shifted(fixed):
    twice = fixed.isel(shot=[0, 0])
    faults = no_faults(twice)
    faults.late[0] = 0.1
    assert listed(with_faults(twice, faults)) == [("trigger", 1, None, pytest.approx(-0.1, abs=0.004))]


def test_one_more_shot_changes_no_earlier_correction():
    survey = random_line("split", 3, delay=0.07)
    survey = with_faults(survey, random_faults(survey, 3))
    more, fewer = (dd.repair(s)[list(CHANGES)] for s in (survey, survey.isel(shot=slice(-1))))
    assert more.trigger_error.any() and more.source_delay.all()
    xr.testing.assert_equal(more.isel(shot=slice(-1)), fewer)


@pytest.mark.parametrize("held", [0, survey_wide.HELD_BYTES])
def test_a_lazy_survey_waits_and_gives_the_same(fixed, held, monkeypatch):
    monkeypatch.setattr(survey_wide, "HELD_BYTES", held)
    survey = with_faults(fixed, random_faults(fixed, 0))
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed too soon")):
        lazy = dd.repair(survey.chunk(shot=5, channel=10, time=200))
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), dd.repair(survey))


@pytest.mark.parametrize(
    "cut",
    [{"channel": slice(3)}, {"channel": slice(7)}, {"time": slice(4)}, {"time": slice(40)}, {"shot": 4}],
)
def test_records_too_small_to_judge_are_left_alone(fixed, cut):
    assert not dd.repair(fixed.isel(cut)).flipped.any()
    assert listed(fixed.isel(cut | {"shot": [4]}).assign(live=lambda s: s.live & False)) == []


def test_the_table_keeps_file_names_as_text_and_has_its_heading_when_empty(fixed):
    faults = no_faults(fixed)
    faults.late[3] = 0.05
    survey = with_faults(fixed, faults).assign(source_file=("shot", ['a/=1,"b".sg2'] * len(faults.late)))
    repairs = repairs_of(survey)
    (row,) = csv.DictReader(io.StringIO(repairs_csv(repairs)))
    assert list(row.values())[:5] == ["trigger", "4", "", '\'=1,"b".sg2', "shifted"]
    assert repairs_csv([]).startswith("kind,shot,channel,file,")
    assert "1 mistimed shot(s) shifted" in describe_repairs(repairs, np.zeros(14))[0]
    assert describe_repairs([], np.zeros(14)) == []


@pytest.mark.slow
def test_allowing_for_a_late_source_removes_the_bias_of_slant_fk(data):
    survey = dd.read(data / "finite-element/model1_uneven.su").compute()
    errors = []
    for repairs in (False, True):
        curves = dd.pick(dd.window_images(survey, repairs=repairs, frequency=np.arange(10.0, 70.0)))
        errors.append(agreement(curves, reference_curve(data, "model1_theory", curves)).median)
    assert errors[1] < min(0.002, errors[0] / 2)
