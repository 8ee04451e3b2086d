import numpy as np
import pytest

from dispdask.curves.other_part import with_mode_one
from dispdask.curves.schema import CURVES, empty_curves

NONE = np.full(12, np.nan)


def curves(*modes):
    found = empty_curves(np.zeros(1), len(modes), np.arange(10, 22))
    found["phase_velocity"][0] = np.array([mode + np.zeros(12) for mode in modes])
    return {name: found[name].values[0] for name in CURVES}


@pytest.mark.parametrize(
    ("kept", "other", "expected"),
    [
        ((200, NONE), (300, NONE), (200, 300)),
        ((200, NONE), (202, 300), (200, 300)),  # mode 0 leaks into the other part
        ((200, NONE), (202, NONE), (200, NONE)),
        ((200, 260), (340, NONE), (200, 260)),  # the other part's wave is mode 2
        ((200, 400, NONE), (300, NONE, NONE), (200, 300, 400)),
        ((NONE, NONE), (300, NONE), (NONE, NONE)),
    ],
)
def test_mode_1_is_the_slowest_wave_above_mode_0_in_either_part(kept, other, expected):
    merged = with_mode_one(curves(*kept), curves(*other))
    np.testing.assert_array_equal(merged["phase_velocity"], curves(*expected)["phase_velocity"])


def test_picks_with_no_mode_0_beneath_them_are_uncertain():
    low = np.arange(12) < 8
    merged = with_mode_one(curves(np.where(low, 200, np.nan), NONE), curves(300, NONE))
    np.testing.assert_array_equal(merged["label_uncertain"][1], ~low)
