import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.kernels.noise import beams
from testbed.noise import GROUND, RING, errors, published, read_noise
from testbed.twins.noise import capon_power, spac_misfit

ELL = np.append(5 * np.arange(8), 5j * np.arange(1, 8))
GRID = (10 * np.arange(4)[:, None] + 10j * np.arange(4)).ravel()


def noise_on(places, **options):
    return dd.synthetic.ambient_noise(GROUND, x=places.real, y=places.imag, **{"duration": 300} | options)


def test_both_searches_find_what_the_literal_twins_do():
    random, places = np.random.default_rng(0), np.column_stack([RING.real, RING.imag])
    places += random.normal(0, 3, places.shape)
    waves = np.exp(-2j * np.pi * places @ np.array([[0.02, -0.01, 0.005], [0.01, 0.02, -0.02]]))
    spectra = waves @ (random.normal(size=(3, 60)) + 1j * random.normal(size=(3, 60)))
    matrices = beams.coherence_matrices((spectra + random.normal(0, 0.5, (9, 60))).reshape(9, 4, 15))
    search = beams.search_of(places)
    axis = np.linspace(-search.radius, search.radius, 300)
    cells = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    cells = cells[np.hypot(*cells.T) < search.radius]
    for matrix, k, ring in zip(
        matrices, search.capon(matrices, 15)[0], search.spac(matrices, 15)[0], strict=True
    ):
        power = capon_power(matrix, places, np.vstack([k, cells]), beams.LOADING)
        assert power[0] >= 0.9999 * power[1:].max()
        assert ring == search.rings[np.argmin([spac_misfit(matrix, places, one) for one in search.rings])]


def test_a_square_grids_limits_are_those_of_theory():
    limits = beams.limits_of(np.column_stack([GRID.real, GRID.imag]))
    assert limits.half_width == pytest.approx(0.443 / 40, rel=0.08)
    assert 0.045 < limits.greatest <= 0.05


@pytest.mark.parametrize(
    ("places", "method", "sources"),
    [(RING, "capon", {"azimuth": [30, 200]}), (GRID, "capon", {"azimuth": 30}), (ELL, "spac", {})],
)
def test_the_curve_lies_within_its_errors_and_the_arrays_limits(places, method, sources):
    """The grid casts exact aliases from 20 Hz up."""
    curve = dd.pick(dd.array_image(noise_on(places, **sources), method, fmax=26))
    wrong, picked = abs(errors(curve)), curve.squeeze().dropna("frequency", subset=["phase_velocity"])
    assert wrong.size >= 8 and wrong.median() < 0.01 and curve.verdict == "good" and picked.from_noise.all()
    assert (wrong < 2 * picked.phase_velocity_std / picked.phase_velocity).all()


def test_spac_in_one_sided_noise_is_doubted():
    curve = dd.pick(dd.array_image(noise_on(ELL, azimuth=30), "spac", fmax=15))
    assert (
        errors(curve).median() > 0.05 and curve.verdict == "doubtful" and "one-sided" in curve.reason.item()
    )


@pytest.mark.parametrize("method", ["capon", "spac"])
def test_incoherent_noise_gives_no_picks(method):
    curve = dd.pick(dd.array_image(noise_on(RING, incoherent=np.inf), method, fmax=20))
    assert curve.phase_velocity.isnull().all() and curve.verdict == "unusable"


def test_a_reversed_station_is_named():
    noise = noise_on(RING, azimuth=100)
    noise[3] *= -1
    curve = dd.pick(dd.array_image(noise, fmax=12))
    assert curve.verdict != "good" and "S4 seem" in curve.reason.item()


def test_directions_gaps_and_blocks(monkeypatch):
    noise = noise_on(RING, azimuth=250)
    noise[2, :9000], noise[3:, 27_500] = np.nan, np.nan
    whole = dd.array_image(noise, fmax=10)
    assert whole.directions.sum("frequency").idxmax() == 250 and abs(errors(dd.pick(whole))).max() < 0.03
    assert whole.segments == 9 and whole.good_segments.values.tolist() == [10, 10, 7, *[9] * 6]
    monkeypatch.setattr("dispdask.noise.segments.BLOCK_SECONDS", 90)
    lazy = dd.array_image(noise.chunk(channel=4, time=7000), fmax=10)
    assert lazy.votes.chunks
    xr.testing.assert_allclose(lazy.compute(), whole, atol=2e-3)


def test_a_line_is_refused():
    with pytest.raises(dd.InputError, match="correlate"):
        dd.array_image(noise_on(np.arange(6) * (3 + 4j), duration=60))


@pytest.mark.parametrize(("name", "band"), [("wghs-c50", (4, 11)), ("wghs-bigx", (3, 8))])
def test_real_arrays(data, name, band):
    noise, notes = read_noise(data / "noise" / name, stations=data / "noise" / f"{name}.txt")
    wrong = abs(errors(dd.pick(dd.array_image(noise, fmax=20)), published(data)))
    assert wrong.frequency[0] <= band[0] and wrong.frequency[-1] >= band[1] and not notes
    assert wrong.median() < 0.035 and wrong.max() < 0.1
