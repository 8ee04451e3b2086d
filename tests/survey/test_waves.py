import tomllib
import warnings

import numpy as np
import pytest

import dispdask as dd
from dispdask.cli.main import main
from dispdask.inversion import section
from testbed.writers import clean, gather, save, seg2

GRID = {"frequency": np.arange(15.0, 50, 2), "velocity": np.arange(120.0, 320, 4)}


@pytest.fixture
def record(tmp_path):
    return save(tmp_path / "1.sg2", seg2(gather(), RECEIVER="SH_HORIZONTAL_GEOPHONE"))


@pytest.mark.parametrize("image", [dd.dispersion_image, dd.window_images])
@pytest.mark.parametrize(("given", "wave"), [({}, "love"), ({"wave": "rayleigh"}, "rayleigh")])
def test_the_library_inverts_transverse_records_as_love_waves(record, monkeypatch, image, given, wave):
    asked, steps = [], section.inversion_steps
    monkeypatch.setattr(
        section, "inversion_steps", lambda options, *rest: asked.append(options.wave) or steps(options, *rest)
    )
    dd.invert(dd.pick(image(clean(record).chunk(), method="phase-shift", **GRID)).chunk(), **given)
    assert asked == [wave]


@pytest.mark.slow
@pytest.mark.parametrize(("config", "wave"), [("", "love"), ('[inversion]\nwave = "rayleigh"', "rayleigh")])
def test_and_so_does_a_run(record, tmp_path, config, wave):
    out, toml = tmp_path / "out", save(tmp_path / "c.toml", config)
    assert main(["run", str(record), "-o", str(out), "--method", "phase-shift", "--config", str(toml)]) == 0
    assert tomllib.loads((out / "settings.toml").read_text())["inversion"]["wave"] == wave
    assert dd.open_results(out).attrs["wave"] == wave


@pytest.mark.slow
def test_a_layer_is_found_from_its_love_waves(data, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dd.run(data / "faults/love-as-rayleigh/shot.sg2", tmp_path / "out", invert=True)
    found = dd.open_results(tmp_path / "out").isel(position=0).compute()
    vs = found.vs.values[np.searchsorted(found.bottom.values, [3, 10])]
    np.testing.assert_allclose(vs, [150, 300], rtol=0.08)
    assert any("inverted as Love waves" in str(w.message) for w in caught)
