import holoviews as hv
import numpy as np
import pytest

import dispdask as dd
from dispdask.synthetics.ricker import ricker_curve, ricker_two_components
from dispdask.viz.plots import transforms as plot

F = np.array([20.0, 25, 30, 40, 45])


@pytest.fixture(scope="module")
def surveys():
    return [each.isel(time=slice(None, None, 8)) for each in ricker_two_components()]


def peak_at(element, frequency):
    hv.render(element)
    x, y, z = (element.dimension_values(i) for i in range(3))
    column = x == x[np.abs(x - frequency).argmin()]
    return y[column][z[column].argmax()]


def test_s_transform_shows_the_chosen_trace(surveys):
    transform = dd.s_transform(surveys[0].chunk(), frequency=F)
    image = plot.s_transform(transform, channel=19)
    expected = abs(transform.isel(shot=0, channel=19)).max("frequency").idxmax("time")
    assert image.dimension_values(0)[image.dimension_values(2).argmax()] == pytest.approx(
        float(expected), abs=2e-3
    )
    assert (
        hv.render(plot.s_transform(dd.time_delay(surveys[0], frequency=F))).xaxis[0].axis_label == "Time (s)"
    )


def test_a_thin_rcst_ridge_survives_the_pixels_and_lies_under_its_curve(surveys):
    result = dd.rcst(surveys[0], frequency=F, slowness=np.linspace(-0.002, 0.002, 4001))
    overlay = plot.rcst(result, ricker_curve(F))
    hv.render(overlay)
    image, line = overlay
    assert peak_at(image, 25) == pytest.approx(line[25.0], rel=0.02)
    assert image.dimension_values(2, flat=False).max(axis=0).min() == 1


def test_slant_fk_plots_put_the_wave_where_it_is(surveys):
    result = dd.slant_fk(surveys[0], frequency=F, wavenumber=np.linspace(0, 0.15, 200))
    layout = plot.slant_fk(result, ricker_curve(F))
    hv.render(layout)
    image, line = layout[0]
    assert peak_at(image, 30) == pytest.approx(line[30.0], rel=0.02)
    group = float(result.group_velocity.sel(frequency=30, wavenumber=line[30.0], method="nearest")[0])
    mesh = plot.group_velocity_image(dd.group_velocity_image(surveys[0], frequency=F))
    assert peak_at(mesh, 30) == pytest.approx(group, rel=0.03)
    section = plot.slant_fk_volume(dd.slant_fk_volume(surveys[0], frequency=F), frequency=31)
    assert peak_at(section, line[30.0]) == pytest.approx(group, rel=0.03)
    judged = dd.trajectory_agreement(result, ricker_curve(F))
    points = plot.trajectory_agreement(judged)
    np.testing.assert_allclose(points["misfit"], 100 * judged.misfit[0])
    assert hv.render(points).title.text.startswith(f"{judged.agreement.item():.0%} of picks")


def test_polarization_gives_each_part_its_share(surveys):
    layout = plot.polarization(dd.polarization_filter(*surveys))
    shares = [float(hv.render(panel).title.text.split()[1][:-1]) for panel in layout]
    # A Ricker wavelet's energy is its height squared over its frequency: 8 to 1.
    assert shares == pytest.approx([89, 11], abs=5)


def test_bad_input_is_named(surveys):
    transform = dd.s_transform(surveys[0], frequency=F)
    with pytest.raises(dd.InputError, match="no channel 99"):
        plot.s_transform(transform, channel=99)
    with pytest.raises(dd.InputError, match="result of rcst"):
        plot.rcst(transform)
    with pytest.raises(dd.InputError, match="whole result"):
        plot.slant_fk(transform)
