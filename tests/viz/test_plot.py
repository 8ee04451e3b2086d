import holoviews as hv
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.viz.plots import pairs, transforms
from dispdask.viz.plots import results as results_plots
from dispdask.viz.plots.figures import sources_of
from testbed.long_line import short_line


def value_at(plot, x, y):
    """What the drawn image holds at a point of the plot."""
    data = sources_of(hv.render(plot))["image"].data
    pixels = data["image"][0]
    row, column = (y - data["y"][0]) / data["dh"][0], (x - data["x"][0]) / data["dw"][0]
    return pixels[int(row * pixels.shape[0]), int(column * pixels.shape[1])]


def test_the_facade_has_every_plot():
    assert sorted(dd.plot.__all__) == sorted(pairs.__all__ + transforms.__all__ + results_plots.__all__)


@pytest.mark.parametrize(
    ("axis", "ridge"), [("velocity", 250), ("slowness", 1 / 250), ("wavenumber", 0.16), ("wavelength", 6.25)]
)
def test_a_ridge_on_uneven_axes_is_drawn_where_it_lies(axis, ridge):
    f, v = np.r_[5:20:0.5, 20:81:4], np.geomspace(100, 900, 300)
    values = np.exp(-((np.log(v / (450 - 5 * f[:, None])) / 0.05) ** 2))
    plot = dd.plot.image(xr.DataArray(values, [("frequency", f), ("velocity", v)]), axis=axis)
    assert value_at(plot, 40, ridge) > 150 > 20 > value_at(plot, 40, 1.3 * ridge)


def test_a_section_follows_the_ground_and_hides_what_is_not_known():
    layers = ("position", "layer")
    section = xr.Dataset(
        {
            "top": (layers, [[0, 2, 10.0]] * 4),
            "bottom": (layers, [[2, 10, 20.0]] * 4),
            "vs": (layers, [[100, 200, 900], [110, 210, 900], [np.nan] * 3, [130, 230, 900]]),
            "resolved": (layers, [[True, False, False]] * 4),
            "resolved_depth": ("position", [6, 6, np.nan, 6]),
            "fitted": ("position", [True, True, False, True]),
            "elevation": ("position", [50, 54, 54, 54.0]),
        },
        {"position": [0, 10, 20, 60.0]},
    )
    plot = dd.plot.section(section)
    places = [(0, 49), (0, 45), (10, 53), (10, 49), (60, 53), (0, 52), (10, 47), (20, 53), (40, 53)]
    np.testing.assert_array_equal(
        [value_at(plot, *at) for at in places], [100, 200, 110, 210, 130, *[np.nan] * 4]
    )


def test_a_pseudo_section_does_not_bridge_a_gap_in_the_picks():
    f = np.arange(10.0, 61)
    velocity = np.where((f > 15) & (f < 30), np.nan, 300 - f)
    curves = xr.Dataset({"phase_velocity": ("frequency", velocity)}, {"frequency": f, "position": 5.0})
    plot = dd.plot.pseudo_section(curves)
    assert value_at(plot, 5, 260 / 40) == pytest.approx(260, abs=0.5)
    assert np.isnan(value_at(plot, 5, 14))


def test_a_gather_puts_traces_in_their_places():
    traces = np.zeros((4, 200))
    traces[[0, 1, 3], [150, 100, 50]] = 1
    plot = dd.plot.gather(dd.from_numpy(traces, dt=0.01, receiver_x=[13, 10, 7, 5], source_x=0, delay=-0.2))
    assert [value_at(plot, *at) for at in ((13, 1.3), (10, 0.8), (5, 0.3), (7, 0.8))] == [255, 255, 255, 0]


def test_results_of_the_api_and_of_a_run_are_drawn_with_units(finished):
    survey, results = short_line(), dd.open_results(finished)
    image = dd.dispersion_image(
        survey, "phase-shift", frequency=np.arange(15, 50), velocity=np.arange(100, 400, 2)
    )
    picks = dd.pick(image)
    for plot in (
        dd.plot.geometry(survey),
        dd.plot.image(image, picks, shot=1),
        dd.plot.image(results, position=33),
        dd.plot.curves(picks, dd.invert(picks)),
        dd.plot.profile(results.isel(position=1)),
        dd.plot.section(results, variable="vs_std"),
        dd.plot.fold(results),
    ):
        assert hv.render(plot).xaxis.axis_label.endswith(("(m)", "(Hz)", "(m/s)"))
    for wrong, cause in (
        (lambda: dd.plot.section(picks), "from invert"),
        (lambda: dd.plot.image(survey), "from dispersion_image"),
        (lambda: dd.plot.gather(survey, shot=2), "no shot 2"),
        (lambda: dd.plot.pseudo_section(results, mode=3), "mode is 3"),
    ):
        with pytest.raises(dd.InputError, match=cause):
            wrong()
