import holoviews as hv
import numpy as np
import pytest

import dispdask as dd
from dispdask.synthetics.pairs import attenuated_gather, four_wave_gather
from dispdask.viz.plots import pairs

F = np.geomspace(25, 70, 16)


def drawn(plot, kind):
    hv.render(plot)
    return plot.traverse(specs=[kind])


def test_the_double_correction_plots_show_the_chosen_window():
    gather = four_wave_gather()
    images = dd.double_correction(gather, frequency=F, group_velocity=(150, 2000), window=8, step=2)
    curves = dd.ridge_curves(images)
    panels = drawn(pairs.double_correction(images, curves, window=1), hv.Image)
    assert len(panels) == 5
    assert panels[0].range(2)[1] == images.magnitude.sel(window=1).max()
    phase, _ = drawn(pairs.ridge_curves(curves, window=1), hv.Curve)
    np.testing.assert_array_equal(phase.dimension_values(1), curves.phase_velocity[0, 1, 0])
    whole, wave, rest = (
        i.dimension_values(2) for i in drawn(pairs.extracted_wave(*dd.extract_wave(gather, curves)), hv.Image)
    )
    np.testing.assert_allclose(wave + rest, whole, atol=1e-6)
    with pytest.raises(dd.InputError, match="window"):
        pairs.ridge_curves(curves, window=9)


def test_the_two_station_plot_marks_what_the_costs_chose():
    result = dd.two_station(attenuated_gather(wavenumber_error=0.004), pair=(0, 6), frequency=F)
    marks = [line.data for line in drawn(pairs.two_station(result), hv.VLine)]
    assert marks == [result.gamma.item(), result.wavenumber_error.item()]
    with pytest.raises(dd.InputError, match="borehole returns"):
        pairs.borehole(result)


def test_each_trace_has_its_points():
    velocity = dd.trace_group_velocity(attenuated_gather(), frequency=F, source_delay=0.2)
    (points,) = drawn(pairs.trace_group_velocity(velocity), hv.Scatter)
    np.testing.assert_array_equal(points.dimension_values(1), velocity.values.ravel())
