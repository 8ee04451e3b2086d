import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from dispdask.reading.geometry.lines import Lines
from testbed.writers import X, clean, gather, mapped, read, save, seg2

ALONG = 2.0 * np.arange(24)


def turned(degrees):
    return np.exp(1j * np.radians(degrees))


SITES = {
    "parallel": (ALONG, ALONG + 10j),
    "there and back": (ALONG, ALONG[::-1] + 5j),
    "three": (ALONG, ALONG[::-1] + 20j, ALONG + 40j),
    "crossing": (ALONG, 23 + (ALONG - 23) * 1j),
    "crossing at a narrow angle": (ALONG, 23 + (ALONG - 23) * turned(20)),
    "tee": (ALONG, 23 + (ALONG + 2) * 1j),
    "right angle": (ALONG, 46 + (ALONG + 2) * 1j),
    "bend": (ALONG, 46 + (ALONG + 2) * turned(40)),
    "staggered": (ALONG, ALONG + 60 + 15j),
    "gentle bend": (np.append(ALONG, 46 + (ALONG + 2) * turned(15)),),
    "gap": (np.append(ALONG, ALONG + 90),),
    "curve": (150 * np.exp(2j * np.arange(72) / 150),),
}


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("layout", ["one recorder", "separate shots", "nodes"])
@pytest.mark.parametrize("scatter", [0, 0.15])
def test_lines_are_told_apart(site, layout, scatter):
    random = np.random.default_rng(1)
    for bearing in (0, 33, 90, 200):
        truth = np.hstack([np.full(len(line), n) for n, line in enumerate(SITES[site], 1)])
        places = np.hstack(SITES[site]) * turned(bearing) + random.normal(0, scatter, (len(truth), 2)) @ [
            1,
            1j,
        ]
        lines = Lines()
        if layout == "separate shots":
            found = np.hstack([lines.add(places[truth == n]) for n in np.unique(truth)])
        else:
            order = np.arange(len(truth))
            if layout == "nodes":
                order = np.append(0, random.permutation(order[1:]))
            found = lines.add(places[order])[np.argsort(order)]
        assert len(lines.paths(0)) == truth.max()
        if layout == "nodes":
            # Without a cable to follow, a station where two lines meet may go with either.
            usual = np.array([0, *(np.bincount(found[truth == n]).argmax() for n in np.unique(truth))])
            assert found[0] <= 1 and len(set(usual)) == len(usual)
            assert ((found != usual[truth]) & (found > 0)).sum() <= (6 if "narrow" in site else 3)
        else:
            assert (found != truth).sum() <= (scatter > 0)


def test_coarse_coordinates_are_still_one_line():
    for seed in range(20):
        lines = Lines()
        found = lines.add(ALONG * turned(30) + np.random.default_rng(seed).normal(0, 0.7, (24, 2)) @ [1, 1j])
        assert (found == 1).all()


def test_positions_and_offsets_on_each_line(tmp_path):
    spread = np.hstack(SITES["right angle"]) * turned(25)
    sources = np.array([-6, 46 + 54j, 20 + 15j]) * turned(25)
    survey = clean(save(tmp_path / "a.sgy", mapped([spread] * 3, sources)))
    assert_array_equal(survey.receiver_line, [[1] * 24 + [2] * 24] * 3)
    assert_allclose(survey.receiver_x[0], np.tile(ALONG, 2), atol=0.02)
    assert_allclose(survey.source_x, [-6, 52, 20], atol=0.02)
    offset = survey.receiver_x - survey.source_x + survey.offset_correction
    assert_allclose(abs(offset), np.abs(spread - sources[:, None]), atol=0.02)


@pytest.mark.parametrize("bearing", [0, 33, 215])
def test_a_growing_line_keeps_its_positions(tmp_path, bearing):
    stations = (2 * np.arange(99) + np.random.default_rng(0).normal(0, 0.1, (99, 2)) @ [1, 1j]) * turned(
        bearing
    )

    def rolled(count):
        spreads = [stations[n + 3 : n + 15] for n in range(count)]
        return clean(save(tmp_path / "a.sgy", mapped(spreads, stations[:count])))

    short, long = rolled(50), rolled(80)
    for name in ("source_x", "receiver_x", "offset_correction"):
        assert_array_equal(short[name][:38], long[name][:38])


def test_a_spread_that_rolls_round_a_corner(tmp_path):
    stations = np.hstack(SITES["right angle"])
    survey = clean(
        save(tmp_path / "a.sgy", mapped([stations[n + 2 : n + 14] for n in range(35)], stations[:35]))
    )
    station = np.arange(35)[:, None] + np.arange(2, 14)
    assert ((survey.receiver_line == 1 + (station > 23)) | (station == 23)).all()


def test_a_circle_is_no_line(tmp_path):
    with pytest.raises(dd.InputError, match="do not lie along a line"):
        dd.read(save(tmp_path / "a.sgy", mapped([20 * turned(40 * np.arange(9))], [50])))


def test_the_crossing_lines_of_a_real_survey(data):
    survey, _ = read(data / "field-cuts/crossing-lines.sgy")
    assert_array_equal(survey.receiver_line, [[1] * 48 + [2] * 48] * 58)
    assert_allclose(survey.receiver_x[0], np.tile(2 * np.arange(48), 2), atol=0.3)


@pytest.mark.parametrize("channel", [0, 1, 7, 23])
@pytest.mark.parametrize("slip", ["no fix", 100j, -9j, 27, 1e5])
def test_one_bad_coordinate_is_named_and_bends_nothing(tmp_path, channel, slip):
    good = (10 + ALONG) * turned(35)
    bad = good.copy()
    bad[channel] = -500_000 - 5_300_000j if slip == "no fix" else bad[channel] + slip * turned(35)
    survey, notes = read(save(tmp_path / "a.sgy", mapped([bad], [0])))
    assert notes.startswith(f"a.sgy: channel {channel + 1} is left out") and "\n" not in notes
    assert_array_equal(survey.live[0], np.arange(24) != channel)
    offset = (survey.receiver_x - survey.source_x)[0]
    assert_allclose(offset, np.where(survey.live[0], 10 + ALONG, np.nan), atol=0.02)


@pytest.mark.parametrize(("channel", "x"), [(2, 41), (2, 140), (5, 0), (11, 320), (3, None)])
def test_a_slip_along_a_tape(tmp_path, channel, x):
    written = [x if index == channel else value for index, value in enumerate(X)]
    survey, notes = read(save(tmp_path / "1.sg2", seg2(gather(), x=written)))
    assert f"channel {channel + 1} " in notes
    assert_array_equal(survey.receiver_x[0], np.where(np.arange(12) == channel, np.nan, X))


@pytest.mark.parametrize(
    "x",
    [
        np.roll(X, 1),
        np.roll(X, 5),
        2 ** np.arange(12) / 20 + 2 * np.arange(12),
        X + 20 * (X > 20),
        X[np.arange(12) * 5 % 12],
    ],
    ids=["one rolled", "five rolled", "widening", "a road between", "nodes"],
)
def test_an_uneven_spread_is_no_slip(tmp_path, x):
    assert_array_equal(clean(save(tmp_path / "1.sg2", seg2(gather(x=x), x=x))).receiver_x[0], x)


def test_a_source_without_a_fix_is_named(tmp_path):
    survey, notes = read(save(tmp_path / "a.sgy", mapped([X * 1j] * 2, [-500_000 - 5_300_000j, 0])))
    assert survey.sizes["shot"] == 1
    assert "a.sgy shot 1: left out: its source (0, 0)" in notes
