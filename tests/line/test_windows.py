import numpy as np
import pytest

import dispdask as dd
from dispdask.line.windows import Spreads, WindowOptions, lay_windows, window_hint
from dispdask.methods.shots import shots_of

SOURCES = 4.0 * np.arange(10)
ROLLING = SOURCES[:, None] + 5 + np.arange(48)


def windows(receiver_x, **options):
    return list(lay_windows(Spreads.of(receiver_x), WindowOptions.of(options)))


def test_without_a_length_each_spread_is_a_window():
    x = np.array([2.0 * np.arange(24) + start for start in (0, 24, 0.02, 24, 0)])
    assert [(round(w.position), w.shots.tolist()) for w in windows(x)] == [(23, [0, 2, 4]), (47, [1, 3])]


def test_a_window_takes_the_shots_that_cover_most_of_it():
    laid = windows(ROLLING, length=24, step=4)
    assert [w.position for w in laid] == list(range(20, 80, 4))
    for window in laid:
        inside = np.where(np.abs(ROLLING - window.position) <= 12, ROLLING, np.nan)
        covering = [
            s for s, x in enumerate(inside) if np.isfinite(x).any() and np.nanmax(x) - np.nanmin(x) >= 16.8
        ]
        assert window.shots.tolist() == covering


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [list(range(12, 24)), list(range(11, -1, -1))]),
        ({"side": "forward"}, [list(range(12, 24))]),
        ({"side": "reverse", "min_offset": 4, "max_offset": 20}, [list(range(9, 1, -1))]),
        ({"channels": list(range(1, 9))}, [list(range(7, -1, -1))]),
    ],
)
def test_sides_offsets_and_channels_are_chosen(options, expected):
    survey = dd.from_numpy(
        np.random.default_rng(0).random((24, 50)), dt=0.001, receiver_x=2.0 * np.arange(24), source_x=23
    )
    (window,) = windows(survey.receiver_x.values, **options)
    assert [
        side.tolist() for side in window.sides(shots_of(survey), 0, WindowOptions.of(options))
    ] == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"length": 200}, "longer than the spread"),
        ({"length": 2}, "under 4 receivers"),
        ({"step": 4}, "--window"),
    ],
)
def test_impossible_windows_are_refused(options, cause):
    with pytest.raises(dd.InputError, match=cause):
        windows(ROLLING, **options)


def test_only_a_long_line_gets_a_hint():
    assert "--window 24 --step 4" in window_hint(Spreads.of(ROLLING))
    assert window_hint(Spreads.of(ROLLING[:1])) is None
