import numpy as np
import pytest

import dispdask as dd
from dispdask.curves.schema import empty_curves

SHOT_AXIS, NOISE_AXIS = np.arange(5, 41.0), np.arange(2, 20, 0.5)


def truth(frequency):
    return 150 + 900 / frequency


def curves(axis, band, position=(20,), scale=1.0, reach=20, **coords):
    found = empty_curves(np.array(position, float), 1, axis)
    inside = (axis >= band[0]) & (axis <= band[1])
    found.phase_velocity[..., inside] = (scale * truth(axis))[inside]
    found.phase_velocity_std[:] = 0.015 * found.phase_velocity
    found.verdict[:], found.reason[:] = "good", "mode 0 has wavelengths"
    ends = {"window_start": np.array(position) - reach, "window_end": np.array(position) + reach}
    return found.assign_coords(
        {name: ("position", np.array(v, float)) for name, v in (ends | coords).items()}
    )


def shots(**options):
    return curves(SHOT_AXIS, (10, 40), **options)


def line(band=(3, 16), **options):
    return curves(NOISE_AXIS, band, **options)


def array(band=(3, 16), at=(0, 0), **options):
    return line(band, position=(0,), map_x=[at[0]], map_y=[at[1]], **options).assign_attrs(
        origin="array", aperture=50
    )


def test_noise_extends_the_curve_and_its_axis_and_each_pick_says_whence():
    merged = dd.merge_curves(shots(), line()).squeeze()
    assert merged.frequency.values.tolist() == [2, 2.5, 3, 3.5, 4, 4.5, *SHOT_AXIS]
    merged = merged.sel(frequency=slice(3, None))
    np.testing.assert_allclose(merged.phase_velocity, truth(merged.frequency), rtol=1e-6)
    np.testing.assert_array_equal(merged.from_noise, merged.frequency < 10)
    assert merged.verdict == "good" and "from shots and noise" in merged.reason.item()


@pytest.mark.parametrize("scale", [1.06, 1.15, np.where(NOISE_AXIS < 12.5, 1.15, 1)], ids=["20", "30", "low"])
def test_a_line_that_reads_too_fast_is_left_out_and_flagged(scale):
    merged = dd.merge_curves(shots(), line(scale=scale)).squeeze()
    assert not merged.from_noise.any() and merged.verdict == "doubtful"
    assert "faster than the shots at 10 to" in merged.reason.item()


@pytest.mark.parametrize("first", [None, shots()], ids=["alone", "no common band"])
def test_a_line_that_nothing_checks_says_so(first):
    merged = dd.merge_curves(first, line((3, 8)))
    assert (
        merged.from_noise.any() and merged.verdict == "doubtful" and "nothing checks" in merged.reason.item()
    )


@pytest.mark.filterwarnings("ignore:.*one site")
def test_an_array_checks_a_line_and_is_flagged_if_it_disagrees():
    assert dd.merge_curves(None, line(), array((3, 8))).verdict == "good"
    assert "faster than an array" in dd.merge_curves(None, line(scale=1.15), array()).reason.item()
    merged = dd.merge_curves(shots(), array(scale=0.85)).squeeze()
    assert merged.verdict == "doubtful" and "15% slower than the shots" in merged.reason.item()
    assert (merged.phase_velocity_std / merged.phase_velocity).sel(frequency=3) > 0.14


def test_arrays_without_a_map_are_one_site_with_a_spread_but_not_with_a_long_line():
    with pytest.warns(dd.DispdaskWarning, match="one site"):
        merged = dd.merge_curves(shots(), array((3, 6), scale=1.01), array((5, 12), (300, 9), scale=0.99))
    np.testing.assert_allclose(merged.phase_velocity[0, 0].sel(frequency=5), truth(5), rtol=1e-3)
    with pytest.warns(dd.DispdaskWarning, match="curve of its own, as line 2"):
        merged = dd.merge_curves(shots(position=np.arange(0, 500, 50)), array())
    assert merged.line.values.tolist() == [1] * 10 + [2] and not merged.from_noise[:10].any()


def test_an_array_on_the_lines_map_joins_the_positions_near_it():
    position = np.arange(0, 500, 50)
    mapped = shots(position=position, map_x=500_000 + position, map_y=np.full(10, 4e6))
    merged = dd.merge_curves(mapped, array(at=(500_220, 4e6 + 10)))
    assert merged.position[merged.from_noise.any(("mode", "frequency"))].values.tolist() == [200, 250]


def test_a_line_longer_than_the_shots_adds_its_own_positions():
    merged = dd.merge_curves(shots(position=(100, 110)), line(position=np.arange(0, 220, 50), reach=48))
    assert merged.position.values.tolist() == [0, 50, 100, 110, 150, 200]
    assert (merged.verdict == "good").values.tolist() == [False, False, True, True, False, False]


def test_a_section_goes_on_without_a_gap_where_its_shots_end():
    merged = dd.merge_curves(
        shots(position=(0, 10, 20), reach=35), line(position=np.arange(0, 60, 10), reach=48)
    )
    assert merged.position.values.tolist() == [0, 10, 20, 30, 40, 50]
