"""The whole job on real and simulated records, against their right answers."""

import numpy as np
import pandas as pd
import pytest

import dispdask as dd
from dispdask.cli.main import main
from testbed import field

pytestmark = pytest.mark.slow


def test_wghs_with_no_options(data, tmp_path):
    assert main(["run", str(data / "wghs"), "-o", str(tmp_path / "out")]) == 0
    assert {"survey.zarr", "results.zarr", "curves.csv", "settings.toml", "report.html"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }
    results = dd.open_results(tmp_path / "out")
    found = field.agreement(results, field.reference_curve(data, "wghs_published", results), (12, 40))
    assert found.coverage >= 0.9 and found.median <= 0.01 and found.worst <= 0.05
    table = pd.read_csv(tmp_path / "out/curves.csv")
    assert list(table)[:6] == [
        "position_m",
        "mode",
        "frequency_hz",
        "velocity_m_s",
        "velocity_std_m_s",
        "quality",
    ]
    np.testing.assert_allclose(
        table.velocity_m_s, results.phase_velocity[0, 0].dropna("frequency"), rtol=1e-6
    )
    assert (
        (table.position_m == 23).all()
        and table.quality.between(0, 1).all()
        and (table.velocity_std_m_s > 0).all()
    )

    eager = dd.pick(dd.dispersion_image(dd.open_survey(tmp_path / "out/survey.zarr").compute()))
    np.testing.assert_allclose(results.phase_velocity, eager.phase_velocity, rtol=1e-4)

    assert main(["run", "--config", str(tmp_path / "out/settings.toml"), "-o", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/curves.csv").read_text() == (tmp_path / "out/curves.csv").read_text()


@pytest.mark.parametrize(
    "method", ["rcst", "double-correction", "phase-shift", "fk", "slant-stack", "fdbf", "cmpcc"]
)
def test_wghs_by_every_other_method(data, tmp_path, method):
    results = field.process(data / "wghs", tmp_path, method=method, fmin=8, fmax=45)
    found = field.agreement(results, field.reference_curve(data, "wghs_published", results), (12, 35))
    assert found.coverage >= 0.8 and found.median <= 0.03


@pytest.mark.parametrize("spacing", ["even", "uneven"])
@pytest.mark.parametrize("model", [0, 1, 2])
def test_finite_element_models(data, model, spacing):
    curves = dd.pick(dd.dispersion_image(dd.read(data / f"finite-element/model{model}_{spacing}.su")))
    truth = field.reference_curve(data, f"model{model}_theory", curves)
    in_band, everywhere = field.agreement(curves, truth, (10, 35)), field.agreement(curves, truth)
    assert in_band.median <= 0.01 and in_band.coverage >= 0.75
    assert everywhere.errors.size == curves.phase_velocity.count()
    # An alias is off by a factor of two or more.
    assert everywhere.worst < 0.08
    assert model != 2 or everywhere.within(0.05) >= 0.95


def test_refrapy_gives_three_spreads_with_both_branches_apart(data, tmp_path):
    results = field.process(data / "refrapy-line", tmp_path, modes=2)
    assert results.position.values.tolist() == [57.5, 117.5, 177.5]
    lower, upper = results.phase_velocity.sel(mode=0), results.phase_velocity.sel(mode=1)
    assert lower[0].sel(frequency=[10, 15, 20]).values == pytest.approx([218, 207, 200], rel=0.03)
    assert upper[0].sel(frequency=[30, 40]).values == pytest.approx([346, 299], rel=0.03)
    assert (lower.count("frequency") > 25).all() and (upper.count("frequency") > 15).all()
    assert lower.sel(frequency=slice(15, None)).max() < 240 < upper.min()


@pytest.fixture(scope="module")
def line_a(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("line-a")
    results = field.process(data / "simulated/line-a.sgy", out, window=24, step=4, invert=True).sel(
        position=slice(30, 150)
    )
    return results, field.line_a_earths(data, results.position.values)


def test_line_a_curves_and_section(line_a):
    results, earths = line_a
    found = field.agreement(results, field.true_curves(earths, results), (15, 50))
    assert found.median <= 0.01 and found.within(0.03) >= 0.95 and found.coverage >= 0.95
    errors = field.top_vs_errors(earths, results)
    assert np.median(errors) <= 0.03 and errors.max() <= 0.07


def test_line_a_by_cmp_cross_correlation(data, tmp_path):
    results = field.process(data / "simulated/line-a.sgy", tmp_path, window=24, step=4, method="cmpcc").sel(
        position=slice(30, 150)
    )
    found = field.agreement(
        results, field.true_curves(field.line_a_earths(data, results.position.values), results), (15, 50)
    )
    assert found.median <= 0.02 and found.coverage >= 0.9


def test_error_bars_are_honest_on_a_noisy_line(tmp_path):
    assert 0.85 <= field.within_two_std(*field.valley_line(tmp_path, noise=1.0, shots=20)) <= 0.99


def test_danube_with_its_table(data, tmp_path):
    geometry = data / "reference/danube-line_geometry.csv"
    results = field.process(data / "danube-line", tmp_path, geometry=geometry, window=60, step=70, fmax=50)
    picks = results.phase_velocity.sel(position=140, mode=0, frequency=[15, 20, 25])
    assert picks.values == pytest.approx([273, 268, 271], rel=0.03)


@pytest.mark.parametrize(("keep", "mode", "band"), [("retrograde", 0, (20, 50)), ("prograde", 1, (25, 50))])
def test_the_polarization_filter_before_imaging(data, tmp_path, keep, mode, band):
    vertical, radial = (data / f"simulated/six_layer_{name}.sgy" for name in ("vertical", "radial"))
    results = field.process(vertical, tmp_path, radial=radial, polarization={"keep": keep}, modes=2)
    truth = dd.synthetic.dispersion_curve(dd.synthetic.six_layer_earth(), results.frequency, mode=mode)
    strongest = int(results.quality.sum(["position", "frequency"]).argmax("mode"))
    found = field.agreement(results, truth, band, mode=strongest)
    assert found.median <= 0.02 and found.coverage >= 0.6


def test_pre_processing_in_the_settings_is_that_of_the_api(data, tmp_path):
    files = [data / "wghs" / f"{number}.dat" for number in (6, 7, 11, 12, 26)]
    steps = {"end": 0.6, "slowest": 90.0, "low_cut": 6.0, "exclude_shots": ["7.dat"], "exclude_channels": [3]}
    results = field.process(files, tmp_path, preprocess=steps | {"stack_blows": True})
    eager = dd.pick(dd.dispersion_image(dd.stack_blows(dd.preprocess(dd.read(files), **steps))))
    assert results.fold.item() == 3
    np.testing.assert_allclose(results.phase_velocity, eager.phase_velocity, rtol=1e-4)
