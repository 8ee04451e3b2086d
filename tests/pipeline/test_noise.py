"""Noise in a run: merged with shots, alone, growing, watched and killed."""

import csv
import signal
import warnings

import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.cli.main import main
from dispdask.storage.folder import Folder
from dispdask.storage.root import root_attributes
from testbed.noise import GROUND, RING, errors, published, write_nodes
from tests.pipeline.rig import PATIENCE, until

X = 3.0 * np.arange(24)
QUICK = {"method": "phase-shift", "fmax": 30, "nv": 200, "vmin": 80, "vmax": 900}


@pytest.fixture(autouse=True)
def no_report(request, monkeypatch):
    if "published" not in request.node.name:
        monkeypatch.setattr("dispdask.api._write_report", lambda out: out.write("report.html", b""))


def shots(x=X):
    return dd.synthetic.layered_survey(
        GROUND, receiver_x=x, source_x=[x[0] - 9, x[-1] + 9], dt=0.004, samples=300
    )


def recorded(folder, places, **options):
    noise = dd.synthetic.ambient_noise(GROUND, x=places.real, y=places.imag, **{"duration": 240} | options)
    return {"noise": folder, "stations": write_nodes(folder, noise)}


def run(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = dd.run(*arguments, **QUICK | options).load()
    assert [str(w.message) for w in caught if w.category is not ResourceWarning] == results.notes
    return results


def redone(out):
    return {stage["name"]: stage["done"] - stage["resumed"] for stage in dd.status(out)["stages"]}


@pytest.mark.filterwarnings("ignore:.*one site")
def test_an_array_deepens_the_shots_curve_as_in_the_library(tmp_path):
    noise = recorded(tmp_path / "ring", 2 * RING, azimuth=40)
    results = run(shots(), tmp_path / "out", **noise)
    wrong = abs(errors(results))
    assert wrong.frequency[0] < 3 and wrong.max() < 0.04 and results.verdict == "good"
    assert "one site" in results.notes[0]
    rows = list(csv.DictReader((tmp_path / "out/curves.csv").read_text().splitlines()))
    assert (rows[0]["origin"], rows[-1]["origin"]) == ("noise", "shots")
    alone = dd.pick(dd.array_image(dd.read_noise(noise["noise"], stations=noise["stations"]), fmax=30))
    low = {"frequency": slice(2, 4)}
    np.testing.assert_allclose(results.phase_velocity.sel(low), alone.phase_velocity.sel(low), rtol=1e-5)
    again = dd.run(None, tmp_path / "out", config=tmp_path / "out/settings.toml")
    xr.testing.assert_equal(again.phase_velocity, results.phase_velocity)
    assert not any(redone(tmp_path / "out").values())


@pytest.mark.parametrize("azimuth", [pytest.param(90, marks=pytest.mark.slow), 60])
def test_shots_check_a_line_which_adds_the_ground_beyond_them(tmp_path, azimuth):
    noise = recorded(tmp_path / "line", 3.0 * np.arange(48), azimuth=azimuth, duration=60)
    results = run(shots(), tmp_path / "out", window=69, step=34.5, **noise)
    assert results.position.values.tolist() == [34.5, 103.5] and results.fold[1] == 0
    checked, beyond = results.isel(position=0), results.isel(position=1)
    assert abs(errors(checked)).max() < 0.04
    assert checked.verdict == ("good" if azimuth == 90 else "doubtful")
    assert ("15% faster than the shots" in checked.reason.item()) == (azimuth == 60)
    assert (
        beyond.from_noise.any() and beyond.verdict == "doubtful" and "nothing checks" in beyond.reason.item()
    )


@pytest.mark.slow
def test_more_record_adds_to_a_lines_stack(tmp_path, monkeypatch):
    monkeypatch.setattr("dispdask.noise.segments.BLOCK_SECONDS", 20)
    noise = dd.synthetic.ambient_noise(GROUND, x=X, duration=180, azimuth=90)
    given = {"noise": tmp_path / "line", "stations": write_nodes(tmp_path / "line", noise[:, :15_000])}
    run(None, tmp_path / "out", **given)
    assert redone(tmp_path / "out")["cross-spectra"] == 8
    write_nodes(tmp_path / "line", noise[:, 15_000:], "-later")
    results = run(None, tmp_path / "out", **given)
    assert (redone(tmp_path / "out")["cross-spectra"], redone(tmp_path / "out")["noise-scan"]) == (2, 24)
    stored = dd.open_survey(tmp_path / "out/virtual-shots/1.zarr")
    np.testing.assert_allclose(
        stored.amplitude, dd.correlate(noise, fmax=30).amplitude[[*range(7), *range(17, 24)]], atol=1e-6
    )
    assert abs(errors(results)).max() < 0.03 and "nothing checks" in results.reason.item()


@pytest.mark.slow
def test_arrays_alone_and_a_damaged_sum(tmp_path):
    small, large = (recorded(tmp_path / f"ring{n}", n * RING, azimuth=10) for n in (1, 3))
    both = {key: [small[key], large[key]] for key in small}
    results = run(None, tmp_path / "out", **both)
    wrong = abs(errors(results))
    assert wrong.frequency[0] < 2.5 and wrong.frequency[-1] > 8 and wrong.max() < 0.03
    peak = results.image[0].sel(frequency=6).idxmax()
    assert peak == pytest.approx(dd.synthetic.dispersion_curve(GROUND, 6).item(), rel=0.02)
    next((tmp_path / "out/work/done/cross-spectra").iterdir()).write_bytes(b"spoilt")
    with pytest.warns(dd.DispdaskWarning) as caught:
        again = dd.run(None, tmp_path / "out", **QUICK | both)
    assert "is recomputed" in str(caught[0].message)
    xr.testing.assert_equal(again.phase_velocity, results.phase_velocity)


def test_bad_noise_is_refused_and_leaves_nothing(tmp_path, capsys):
    given = recorded(tmp_path / "three", X[:3], duration=10)
    command = ["run", "-o", str(tmp_path / "out"), "--noise", str(given["noise"])]
    table = ["--stations", str(given["stations"])]
    for more, cause in (
        (table * 2, "1 --noise and 2 --stations"),
        (["--stations", "none.csv"], "no such file"),
    ):
        assert main(command + more) == 2 and cause in capsys.readouterr().err
        assert not (tmp_path / "out").exists()
    assert (
        main(command + table) == 2 and "three: 3 stations along a line are too few" in capsys.readouterr().err
    )


@pytest.mark.slow
def test_the_published_curve_and_its_vs30(data, tmp_path):
    arrays = [data / "noise" / name for name in ("wghs-c50", "wghs-bigx")]
    flags = [word for array in arrays for word in ("--noise", str(array), "--stations", f"{array}.txt")]
    assert not main(["run", str(data / "wghs"), "-o", str(tmp_path), "--invert", *flags])
    results = dd.open_results(tmp_path).load()
    wrong = abs(errors(results.sel(frequency=slice(3, 40)), published(data)))
    assert wrong.frequency[[0, -1]].values.tolist() == [3, 40] and wrong.median() < 0.02 and wrong.max() < 0.1
    assert results.resolved_depth > 30 and not results.vs30_guessed and results.ec8_class == "C"
    assert "taken as one site" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_watch_follows_files_that_grow(tmp_path, rig):
    noise = dd.synthetic.ambient_noise(GROUND, x=RING.real, y=RING.imag, azimuth=70, duration=2400, dt=0.025)
    folder, out = tmp_path / "ring", tmp_path / "out"
    table = write_nodes(folder, noise[:, :56_000])
    flags = ["run", "-o", out, "--noise", folder, "--stations", table, "--fmax=12", "--watch"]

    def segments():
        finished = out.exists() and dd.status(out)["stage"] == "outputs" and (out / "curves.csv").exists()
        return finished and root_attributes(Folder.at(out / "results.zarr"))["noise"][0]["segments"]

    command = rig.dispdask(*flags)
    until(lambda: (out / "report.html").exists() and segments() == 46, "the first curve")
    write_nodes(tmp_path / "later", noise[:, 56_000:])
    for path in (tmp_path / "later").iterdir():
        with (folder / path.name).open("ab") as file:
            file.write(path.read_bytes())
    until(lambda: segments() == 80, "the whole record")
    command.send_signal(signal.SIGINT)
    assert command.wait(PATIENCE) == 0, command.log.read_text()
    results = dd.open_results(out)
    expected = dd.pick(dd.array_image(noise, fmax=12))
    np.testing.assert_allclose(results.phase_velocity, expected.phase_velocity, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This line is")
def test_real_fibre(data, tmp_path):
    pytest.importorskip("dascore")
    found = dd.run(None, tmp_path, noise=data / "fibre/brady-noise.h5").phase_velocity[0, 0]
    np.testing.assert_allclose(found.sel(frequency=[10, 12, 15]), [268, 250, 218], rtol=0.08)


@pytest.mark.slow
def test_a_killed_run_resumes(tmp_path, rig):
    given, out = recorded(tmp_path / "ring", RING, azimuth=70, duration=7200, dt=0.025), tmp_path / "out"
    command = rig.dispdask("run", "-o", out, *(f"--{name}={path}" for name, path in given.items()))
    until(lambda: list((out / "work/done/cross-spectra").glob("[0-9a-f]*")), "the first sum")
    command.kill()
    command.wait()
    assert not (out / "curves.csv").exists()
    results = dd.run(None, out, **given).load()
    assert redone(out)["cross-spectra"] < 12 and results.noise[0]["segments"] == 240
    assert abs(errors(results)).max() < 0.03
