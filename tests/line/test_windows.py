import numpy as np
import pytest

import dispdask as dd
from dispdask.line.settings import WindowOptions
from dispdask.line.spreads import spreads_of
from dispdask.line.windows import Windows

SOURCES = 4.0 * np.arange(10)
ROLLING = SOURCES[:, None] + 5 + np.arange(48)


def laid(receiver_x, source_x=-5.0, **options):
    noise = np.random.default_rng(0).random((*receiver_x.shape, 4))
    survey = dd.from_numpy(noise, dt=0.001, receiver_x=receiver_x, source_x=source_x)
    asked = WindowOptions.of(options)
    return Windows(spreads_of([survey], asked), asked)


def windows(receiver_x, **options):
    return list(laid(receiver_x, **options))


def test_without_a_length_each_spread_is_a_window():
    x = np.array([2.0 * np.arange(24) + start for start in (0, 24, 0.02, 24, 0)])
    assert [(round(w.position), w.shots.tolist()) for w in windows(x)] == [(23, [0, 2, 4]), (47, [1, 3])]


def test_a_window_takes_the_shots_that_cover_most_of_it():
    found = windows(ROLLING, length=24, step=4)
    assert [w.position for w in found] == list(range(20, 80, 4))
    for window in found:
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
    images = dd.window_images(survey, method="phase-shift", frequency=[100], velocity=[100, 200], **options)
    x = [2.0 * np.array(side) for side in expected]
    assert (images.fold.item(), images.channels.item()) == (len(expected), len(expected[0]))
    assert images.mean_offset.item() == np.mean(np.abs(np.subtract(x, 23)))
    assert images.position.item() == (np.min(x) + np.max(x)) / 2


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
    assert "--window auto" in laid(ROLLING).hint()
    assert laid(ROLLING[:1]).hint() is None


def test_automatic_windows_double_from_a_dozen_spacings_to_the_spread():
    found = laid(2 * ROLLING, 2 * SOURCES, length="auto")
    assert found.lengths == (24, 48, 94)
    at = {window.position: window for window in found}
    assert list(at) == list(range(24, 168, 4))
    assert (at[24].lengths, at[92].lengths) == ((24, 48, 0), (24, 48, 94))


@pytest.mark.parametrize(
    ("sources", "curves"), [([-5, -10, 51, 56], 1), ([-5, 11, 23, 35, 51], 1), (np.arange(-3, 50, 4), 6)]
)
def test_one_spread_with_a_few_shots_gives_one_automatic_curve(sources, curves):
    x = np.tile(2.0 * np.arange(24), (len(sources), 1))
    assert len(windows(x, source_x=sources, length="auto")) == curves
