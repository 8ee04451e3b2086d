import numpy as np
import pytest

import dispdask as dd
from dispdask.synthetics.ricker import ricker_curve, ricker_two_components
from testbed.papers import transforms as paper

TIME = 0.002 * np.arange(500)
EARLY, LATE = (np.exp(-(((TIME - at) / 0.05) ** 2)) for at in (0.25, 0.75))
COS, SIN = np.cos(2 * np.pi * 40 * TIME), np.sin(2 * np.pi * 40 * TIME)
# At its highest, the early wave's ground moves back toward the source, and the late one's away from it.
UP, AWAY = (EARLY + LATE) * COS, 0.6 * (LATE - EARLY) * SIN


def survey(*traces, **changes):
    options = {"dt": 0.002, "receiver_x": [-10.0, 10.0], "source_x": 0.0} | changes
    return dd.from_numpy(np.broadcast_to(traces, (2, TIME.size)), **options)


@pytest.mark.parametrize(
    ("vertical", "radial", "options"),
    [
        (1, (-1, 1), {}),
        (-1, (-1, 1), {"vertical_up": False}),
        (1, (1, -1), {"radial_positive": "-x"}),
        (1e25, (1e25, 1e25), {"radial_positive": "away"}),
    ],
)
def test_each_sense_of_rotation_comes_out_whole_on_both_sides(vertical, radial, options):
    parts = dd.polarization_filter(survey(vertical * UP), survey(*np.outer(radial, AWAY)), **options)
    np.testing.assert_allclose(parts.retrograde.amplitude[0] / vertical, [EARLY * COS] * 2, atol=2e-3)
    np.testing.assert_allclose(parts.prograde.amplitude[0] / vertical, [LATE * COS] * 2, atol=2e-3)


def test_the_radial_component_can_be_filtered_too():
    parts = dd.polarization_filter(survey(UP), survey(-AWAY, AWAY), component="radial")
    np.testing.assert_allclose(parts.prograde.amplitude[0], np.outer([-0.6, 0.6], LATE * SIN), atol=2e-3)


@pytest.mark.parametrize(("nip", "kept"), [(0.0, 0), (0.69, 0), (0.725, 0.146), (0.75, 0.5), (0.81, 1)])
def test_the_mask_is_a_cosine_taper(nip, kept):
    radial = EARLY * (np.sqrt(1 - nip**2) * COS - nip * SIN)
    parts = dd.polarization_filter(survey(EARLY * COS), survey(-radial, radial))
    np.testing.assert_allclose(parts.retrograde.amplitude[0, 1], kept * EARLY * COS, atol=2e-3)
    assert abs(parts.prograde.amplitude).max() < 2e-3


def test_a_station_dead_in_one_component_is_dead():
    for part in dd.polarization_filter(survey(UP), survey(0 * AWAY, AWAY)):
        assert part.live.values.tolist() == [[False, True]]
        assert not part.amplitude[0, 0].any()


def test_the_filter_uncovers_each_mode_where_the_other_is_as_strong():
    f = np.arange(50.0, 66.0)
    vertical, radial = (each.isel(time=slice(None, None, 8)) for each in ricker_two_components())
    for mode, part in enumerate(dd.polarization_filter(vertical, radial)):
        image = dd.rcst(part, frequency=f, slowness=paper.SLOWNESS)
        assert paper.median_error(paper.ridge(image), ricker_curve(f, mode=mode)) < 0.01


def test_the_papers_section_8(data):
    assert max(paper.six_layer_errors(data).values()) < 0.02


@pytest.mark.parametrize(
    ("radial", "options", "message"),
    [
        (survey(AWAY).isel(channel=[0]), {}, "2 channels and the radial one 1"),
        (survey(AWAY, dt=0.001), {}, "sample interval"),
        (survey(AWAY, source_x=3.0), {}, "source_x is 0 in the vertical survey but 3"),
        (survey(AWAY, receiver_x=[10, -10]), {}, "receiver_x"),
        (survey(AWAY, start_time=0.01), {}, "start_time"),
        (survey(UP), {}, "same samples"),
        (survey(AWAY), {"radial_positive": "x"}, "radial_positive"),
        (survey(AWAY), {"component": "z"}, "component"),
        (survey(AWAY), {"taper": (0.8, 0.7)}, "taper"),
        (survey(AWAY), {"vertical_up": "no"}, "vertical_up"),
    ],
)
def test_bad_input_is_named(radial, options, message):
    with pytest.raises(dd.InputError, match=message):
        dd.polarization_filter(survey(UP), radial, **options)


def test_lazy_geometry_is_checked_when_it_is_computed():
    parts = dd.polarization_filter(survey(UP).chunk(), survey(AWAY, source_x=3.0).chunk())
    with pytest.raises(dd.InputError, match="source_x"):
        parts.retrograde.compute()
