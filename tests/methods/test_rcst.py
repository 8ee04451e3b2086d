import numpy as np
import pytest

import dispdask as dd
from dispdask.synthetics.ricker import ricker_curve, ricker_gather
from testbed.papers import transforms as paper
from testbed.twins import rcst as twin

F = np.arange(20.0, 61.0, 8)


@pytest.fixture(scope="module")
def gather():
    return ricker_gather().isel(time=slice(None, None, 8))


def remade(gather, traces=None, **changes):
    geometry = {"receiver_x": gather.receiver_x.values, "source_x": 0.0, "dt": float(gather.time[1])}
    return dd.from_numpy(gather.amplitude.values if traces is None else traces, **geometry | changes)


def image_of(survey, **options):
    return dd.rcst(survey, **{"frequency": F, "slowness": paper.SLOWNESS} | options)


@pytest.mark.parametrize(
    ("modes", "mode", "low", "high", "limit"),
    [(1, 0, 15, 70, 0.005), (2, 0, 15, 40, 0.01), (2, 1, 70, 90, 0.015)],
)
def test_the_papers_sections_5_and_6(modes, mode, low, high, limit):
    assert paper.adjacent_pairs_error(modes, mode, low, high) < limit


def test_the_first_and_last_stations_alone():
    assert paper.end_stations_error() < 0.005


def test_the_opposite_wave_has_negative_slowness():
    assert paper.opposite_wave_error() < 0.015


@pytest.mark.parametrize(("pair", "gamma"), [((0, 1), 1.0), ((2, 15), 1.0), ((17, 19), 2.0)])
def test_agrees_with_the_literal_equations(pair, gamma):
    survey = ricker_gather(modes=2).isel(time=slice(None, None, 8))
    f, slowness = np.array([23.3, 41.0, 52.7, 80.0]), np.linspace(-0.003, 0.004, 281)
    traces, offset = survey.amplitude.values[0].astype(float), survey.receiver_x.values[0]
    expected = twin.rcst(traces, float(survey.time[1]), offset, f, slowness, [pair], gamma)
    found = dd.rcst(survey, frequency=f, slowness=slowness, pairs=[pair], gamma=gamma).values[0]
    np.testing.assert_allclose(found.cumsum(1), expected.cumsum(1), atol=0.03 * expected.sum(1).max())


def test_every_branch_is_there(gather):
    slowness = np.linspace(-0.003, 0.003, 1201)
    row = image_of(gather, frequency=[40], slowness=slowness, pairs=[(0, 5)]).values[0, 0]
    peaks = slowness[1:-1][(row[1:-1] > row[:-2]) & (row[1:-1] >= row[2:]) & (row[1:-1] > 0.4)]
    np.testing.assert_allclose(peaks, 1 / ricker_curve(40).values + np.arange(-4, 2) / (40 * 25), atol=2e-5)


def test_known_start_times_are_allowed_for_and_unknown_ones_are_not(gather):
    late = np.random.default_rng(0).integers(-20, 10, 20)
    padded = np.pad(gather.amplitude.values[0], ((0, 0), (20, 20)))
    traces = [trace[20 + n : 20 + n + gather.sizes["time"]] for trace, n in zip(padded, late, strict=True)]
    known = remade(gather, traces, start_time=late * float(gather.time[1]))
    assert paper.median_error(paper.ridge(image_of(known)), ricker_curve(F)) < 0.005
    assert paper.median_error(paper.ridge(image_of(remade(gather, traces))), ricker_curve(F)) > 0.03


def test_direction_order_and_scale_do_not_matter(gather):
    order = np.random.default_rng(1).permutation(20)
    x, traces = gather.receiver_x.values[0, order], gather.amplitude.values[0, order]
    mirrored = remade(gather, 1e30 * traces, receiver_x=7 - x, source_x=7.0)
    np.testing.assert_allclose(image_of(mirrored, pairs=3), image_of(gather, pairs=3), atol=5e-3)
    falling = image_of(gather, slowness=paper.SLOWNESS[::-1])
    np.testing.assert_array_equal(falling.sortby("slowness"), image_of(gather))


def test_pairs_that_are_dead_or_straddle_the_source_are_left_out(gather):
    traces = gather.amplitude.values[0, [1, 0, 0, 1, 2]] * np.array([1, 1, 1, 1, 0])[:, None]
    split = remade(gather, traces, receiver_x=[-10, -5, 5, 10, 15])
    expected = image_of(gather, pairs=[(0, 1)])
    np.testing.assert_allclose(image_of(split), expected, atol=1e-4)
    np.testing.assert_allclose(image_of(split, pairs=[(3, 2), (1, 2), (3, 4)]), expected, atol=1e-4)
    assert not image_of(split, pairs=[(1, 2)]).any()


def test_the_image_is_a_coherence_on_the_true_ridge(gather):
    image = dd.dispersion_image(gather, "rcst", frequency=F, velocity=np.geomspace(300, 3000, 900))
    np.testing.assert_allclose(paper.ridge(image), ricker_curve(F), rtol=0.01)
    np.testing.assert_allclose(image.max("velocity"), 1, atol=0.02)


def test_picks_from_field_data(data):
    assert paper.wghs_error(data, "rcst") < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": 0}, "pairs is 0"),
        ({"pairs": "all"}, "pairs is 'all'"),
        ({"pairs": [(0, 20)]}, "from 0 to 19"),
        ({"pairs": [(3, 3)]}, "different channels"),
        ({"slowness": [200, 300]}, "s/m"),
        ({"slowness": [0.001, 0.003, 0.002]}, "out of order"),
        ({"slowness": [0.001]}, "at least two"),
        ({"gamma": -1}, "gamma"),
    ],
)
def test_bad_input_is_named(gather, options, message):
    with pytest.raises(dd.InputError, match=message):
        image_of(gather, **options)
