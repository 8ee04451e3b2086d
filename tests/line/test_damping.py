import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.curves.schema import empty_curves
from dispdask.line.damping import fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
F = np.arange(12.0, 56.0)
EARTH = dd.synthetic.earth([3, 6], [150, 230, 380])
X = 1.5 * np.arange(36)


def line(q, modes=1, sources=(-16, -10, -5, 58, 63, 69)):
    options = {"dt": 0.002, "samples": 500, "peak_frequency": 25, "noise": 0.02}
    return dd.synthetic.layered_survey(EARTH, receiver_x=X, source_x=sources, q=q, modes=modes, **options)


def true_curves(factor=1.0):
    curves = empty_curves(np.array([18.0, 26.0, 34.0]), 1, F)
    curves["phase_velocity"][:] = factor * dd.synthetic.dispersion_curve(EARTH, F).values
    curves["stretch_start"] = 0 * curves.phase_velocity + curves.position - 18
    return curves.assign(stretch_end=curves.stretch_start + 36)


def times(survey, factor):
    return survey.assign(amplitude=survey.amplitude * factor)


@pytest.fixture(scope="module")
def survey():
    return line(25)


@pytest.mark.parametrize(("q", "modes"), [(10, 1), (25, 3), (60, 1)])
def test_a_known_q_comes_back_within_its_error(q, modes):
    gain = xr.DataArray(np.random.default_rng(q).lognormal(0, 0.15, X.size), dims="channel")
    found = dd.damping(times(line(q, modes), gain), true_curves())
    given, miss = found.damping_ratio.count(), abs(found.damping_ratio - 0.5 / q)
    assert given > 0.6 * found.damping_ratio.size and (found.damping_reason == "").all()
    assert miss.median() < 0.1 * 0.5 / q and found.damping_ratio_std.median() < 0.25 * 0.5 / q
    assert (miss < 2 * found.damping_ratio_std).sum() >= 0.9 * given


def test_shots_from_both_sides_cancel_a_trend_in_gain_and_one_side_has_a_wider_error(survey):
    tilted = times(survey, np.exp(0.003 * survey.receiver_x))
    both, one = (dd.damping(s, true_curves()).median() for s in (tilted, tilted.isel(shot=slice(3))))
    assert both.damping_ratio == pytest.approx(0.02, rel=0.06)
    assert 0.06 * 0.02 < 0.02 - one.damping_ratio < 2 * one.damping_ratio_std
    assert one.damping_ratio_std > both.damping_ratio_std


@pytest.mark.parametrize(
    ("scale", "factor", "reason"),
    [
        (lambda s: 1 / abs(s.amplitude).max("time"), 1, fit.SCALED),
        (lambda s: 1 / s.amplitude.std("time"), 1, fit.SCALED),
        (lambda s: abs(s.receiver_x - s.source_x), 1, fit.GAINED),
        (lambda s: 1, 1.6, fit.NO_WAVE),
        (lambda s: 1, np.nan, fit.NO_CURVE),
    ],
)
def test_no_value_is_given_where_the_data_support_none(survey, scale, factor, reason):
    found = dd.damping(times(survey, scale(survey)), true_curves(factor))
    assert not found.damping_ratio.count() and (found.damping_reason == reason).all()


def test_ground_without_loss_gives_no_value():
    found = dd.damping(line(1e6), true_curves())
    assert not found.damping_ratio.count() and (found.damping_reason == fit.TOO_WEAK).all()


def test_lazy_input_waits_and_gives_the_same(survey):
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed too soon")):
        curves = true_curves()[list(fit.PICKS)].chunk(position=2)
        lazy = dd.damping(survey.chunk(shot=4), curves), dd.damping(survey, curves)
    for each in lazy:
        xr.testing.assert_identical(each.compute(), dd.damping(survey, true_curves()))


def test_curves_without_stretches_are_refused(survey):
    with pytest.raises(dd.InputError, match="stretches"):
        dd.damping(survey, true_curves().drop_vars("stretch_end"))
