import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from dispdask.line.lines import GEOMETRY, line_numbers, on_line
from testbed.writers import clean, mapped, save

ALONG = 2.0 * np.arange(24)
SPREAD = np.append(ALONG, 23 + (ALONG - 23) * 1j)
SOURCES = np.array([-6, -10 + 9j, 23 + 40j, 23 + 5j])
GRID = {"frequency": np.arange(20.0, 45, 5), "velocity": np.arange(120.0, 320)}


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    """The waves of `mapped` spread from each source at 200 m/s."""
    return clean(save(tmp_path_factory.mktemp("site") / "a.sgy", mapped([SPREAD] * 4, SOURCES, 1000 + 1000j)))


def test_offsets_are_true_where_the_wave_runs_along_the_line(crossing):
    shots = on_line(1, *(crossing[name].values for name in GEOMETRY))
    assert line_numbers(crossing.receiver_x.values, crossing.receiver_line.values) == [1, 2]
    assert_allclose(shots.source_x - 1000, SOURCES.real, atol=0.01)
    assert shots.left_out.tolist() == [False, False, True, False]
    ray = SPREAD - SOURCES[:, None]
    within = (np.abs(ray.real) + 1 >= np.sqrt(3) * np.abs(ray.imag)) & (np.arange(48) < 24)
    assert_allclose(shots.offset, np.where(within, np.sign(ray.real) * np.abs(ray), np.nan), atol=1e-3)


@pytest.mark.parametrize("lazy", [False, True])
def test_shot_images_take_one_line_with_its_true_offsets(crossing, lazy):
    survey = crossing.chunk(shot=1) if lazy else crossing
    with pytest.raises(dd.InputError, match=r"several lines.*select_line"):
        dd.dispersion_image(survey, **GRID).compute()
    image = dd.dispersion_image(dd.select_line(survey, 1), "phase-shift", **GRID).compute()
    assert_allclose(image.idxmax("velocity")[[0, 1, 3]], 200, atol=1)
    assert not image[2].any()
    assert_allclose((image.spread_start + image.spread_end) / 2, 1023)


def test_blows_on_lines_side_by_side_are_not_stacked(tmp_path):
    survey = clean(save(tmp_path / "a.sgy", mapped([ALONG, ALONG + 10j, ALONG], [-4, -4 + 10j, -4])))
    assert_array_equal(dd.stack_blows(survey).blows, [2, 1])
    with pytest.raises(dd.InputError, match="no line 3"):
        dd.select_line(survey, 3)
