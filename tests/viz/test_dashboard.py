import io
import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from dispdask.cli.main import main
from dispdask.pipeline import run as pipeline
from testbed.browser import PATIENCE, Tab, dashboard, eventually
from testbed.long_line import SETTINGS, short_line
from testbed.writers import seg2

pytestmark = pytest.mark.slow

TAG = "<img src=x onerror=alert(1)>{a}"


def picks_in(text, position, mode=0):
    table = pd.read_csv(io.StringIO(text)).query("position_m == @position and mode == @mode")
    return dict(zip(table.frequency_hz, table.velocity_m_s, strict=True))


def answers(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


def files_of(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_run_is_watched_from_before_its_start_to_its_death(browser, tmp_path, monkeypatch):
    field, out, survey = tmp_path / "field", tmp_path / f"{TAG}out", short_line()
    field.mkdir()
    for shot in range(2):
        one = survey.isel(shot=shot)
        traces = 1e4 * one.amplitude.values / abs(one.amplitude.values).max()
        record = seg2(traces.repeat(2, axis=1), x=one.receiver_x.values, source=float(one.source_x))
        (field / f"{TAG}{shot}.sg2").write_bytes(record)
    # The run is real, and waits before each of these steps until the page has been looked at.
    steps = threading.Semaphore(0)

    def held(step):
        return lambda *given: steps.acquire(timeout=PATIENCE) and step(*given)

    # Imported first, or it would keep the held function for the tests that follow.
    import dispdask.api  # noqa: F401

    for name in ("run_survey", "image_windows", "pick_windows"):
        monkeypatch.setattr(pipeline, name, held(getattr(pipeline, name)))
    monkeypatch.setattr("sys.stdin", io.StringIO())
    monkeypatch.setattr("dispdask.cli.run.exit_status", held(len))
    monkeypatch.setattr("dispdask.viz.report.page.write_report", lambda out: None)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            main, ["run", str(field), "-o", str(out), *flags, "--dashboard", f"--port={port}"]
        )
        try:
            eventually(lambda: answers(port) or running.done())
            tab = Tab(browser, f"http://127.0.0.1:{port}/")
            tab.says(f"No run is in {out} yet")
            tab.page.evaluate("window.neverReloaded = true")
            steps.release()
            tab.says("Running: probe, 1 of 1")
            tab.says("Memory (GB)")
            steps.release()
            tab.says("Running: images, 3 of 3")
            tab.titled("filling", "provisional: 3 of 3")
            assert 140 < np.nanmedian(np.array(tab.column("filling", "image", "image"), float)) < 280
            steps.release()
            tab.says("The run has finished.")

            tab.press("Explore")
            tab.titled("gather", f"({TAG}")
            assert tab.page.locator("img").count() == 0

            (claim,) = (out / "work" / "claims").iterdir()
            failure = {"stage": "images", "item": TAG, "cause": "<b>no luck</b>"}
            killed = {"state": "running", "pid_started": 0, "failed": 1, "failures": [failure]}
            claim.write_text(json.dumps(json.loads(claim.read_text()) | killed))
            tab.press("Monitor")
            tab.says("The run has died.")
            tab.says("<b>no luck</b>")
            assert tab.page.evaluate("window.neverReloaded")
            tab.close()
        finally:
            steps.release(4)
    assert running.result() == 0
    assert not answers(port)


def test_a_run_is_explored_and_corrected_and_the_corrections_outlast_a_restart(browser, out):
    automatic = picks_in((out / "curves.csv").read_text(), 24)
    stores = files_of(out / "results.zarr") | files_of(out / "work" / "claims")
    with dashboard(out) as (url, _):
        tab = Tab(browser, url)
        tab.says("Shear-velocity section")
        tab.press("Explore")
        tab.titled("dispersion", "Window at 32 m")
        tab.drawn("overview", "gather", "fit", "profile")
        before = tab.column("dispersion", "image", "image")
        tab.click("overview", 23, 2)
        tab.titled("dispersion", "Window at 24 m")
        assert tab.column("dispersion", "image", "image") != before
        np.testing.assert_allclose(
            tab.column("dispersion", "picks", "y"), list(automatic.values()), rtol=1e-6
        )
        tab.press("Wavelength")
        eventually(lambda: max(tab.column("dispersion", "picks", "y")) < 50)
        np.testing.assert_allclose(
            tab.column("dispersion", "picks", "y"), [v / f for f, v in automatic.items()], rtol=1e-6
        )
        tab.press("Velocity")
        tab.press("Zoom to picks")
        tab.press("Shot")
        tab.titled("method1", "sfk")
        tab.titled("transform", "S-transform of channel 21")
        tab.titled("volume", "Slant f-k volume")

        def shown(mode=0):
            columns = (tab.column("dispersion", "picks", name) for name in ("mode", "x", "y"))
            return {f: v for own, f, v in zip(*columns, strict=True) if own == mode}

        tab.press("Correct")
        tab.says("This window has no corrections.")
        tab.titled("dispersion", "Window at 24 m")
        tab.click("dispersion", 30, automatic[30])
        tab.selects("dispersion")
        tab.press("Delete")
        tab.says("Saved: deleted 1 pick(s).")
        tab.titled("profile", "No profile")
        assert set(automatic) - set(shown()) == {30}

        band = [(39.5, 130), (39.5, 190), (45.5, 190), (45.5, 130)]
        for action, saved in (("Delete", "deleted 6 pick(s)"), ("Pick in region", "picked 6 frequencies")):
            tab.draw_round("dispersion", band)
            tab.press(action)
            tab.says(f"Saved: {saved}")
        assert all(shown()[f] == pytest.approx(automatic[f], rel=0.01) for f in range(40, 46))
        tab.draw_round("dispersion", band)
        tab.press("Mode 1")
        tab.press("Relabel")
        tab.says("Saved: relabelled 6 pick(s) as mode 1.")
        assert list(shown(1)) == list(range(40, 46))
        tab.press("Undo")
        tab.says("Undone: relabelled")
        tab.press("Mode 0")
        tab.press("Add or move")
        tab.says("Click the image.")
        tab.click("dispersion", 50, automatic[50] + 3)
        tab.says("Saved: moved the pick of mode 0 at 50 Hz.")
        assert shown()[50] == pytest.approx(automatic[50] + 3, abs=1)
        tab.press("Invert again")
        tab.titled("profile", "Vs, resolved to")
        assert 30 not in picks_in(tab.page.request.get(f"{url}download/curves.csv").text(), 24)
        tab.close()

    assert set(automatic) - set(picks_in((out / "curves.csv").read_text(), 24)) == {30}
    assert 24 in pd.read_csv(out / "vs.csv").position_m.values
    assert "The picks at 24 m were corrected by hand." in (out / "report.html").read_text()
    assert files_of(out / "results.zarr") | files_of(out / "work" / "claims") == stores

    untouched = files_of(out)
    with dashboard(out, "--read-only", password="open sesame") as (url, _):
        tab = Tab(browser, url)
        for guess in ("sesame", ""):
            refused = tab.page.request.post(f"{url}login", form={"password": guess})
            assert (refused.status, "Wrong password." in refused.text()) == (403, True)
        assert tab.page.request.get(f"{url}download/curves.csv").url.startswith(f"{url}login")
        tab.page.get_by_label("Password").fill("open sesame")
        tab.press("Sign in")
        tab.press("Explore")
        tab.titled("dispersion", "Window at 32 m")
        tab.press("Previous")
        tab.titled("dispersion", "Window at 24 m")
        assert set(automatic) - set(tab.column("dispersion", "picks", "x")) == {30}
        assert tab.page.get_by_role("button", name="Correct").count() == 0
        tab.close()
    assert files_of(out) == untouched


@pytest.mark.slow
def test_two_lines_open_on_their_map_and_each_has_its_windows(browser, crossed):
    with dashboard(crossed, "--read-only") as (url, _):
        tab = Tab(browser, url)
        tab.says("Map, EPSG:32633")
        tab.says("Tie of lines 1 and 2")
        tab.page.locator(".sheet").nth(1).click()
        tab.page.wait_for_url("**/?view=explore&line=2*")
        tab.titled("dispersion", "Window at 32 m of line 2")
        tab.titled("gather", "Shot 3")
        faster = tab.column("dispersion", "picks", "y")[-1]
        tab.page.locator(".line select").select_option(label="Line 1")
        tab.titled("dispersion", "Window at 32 m of line 1")
        tab.titled("gather", "Shot 1")
        assert faster / tab.column("dispersion", "picks", "y")[-1] == pytest.approx(1.2, abs=0.03)
        assert tab.page.request.get(f"{url}download/site.csv").text() == (crossed / "site.csv").read_text()
        tab.close()


@pytest.mark.slow
def test_the_site_grows_with_a_watched_folder(browser, tmp_path):
    field, out, shot = tmp_path / "field", tmp_path / "out", short_line().isel(shot=0)
    traces = (1e4 * shot.amplitude.values / abs(shot.amplitude.values).max()).repeat(2, axis=1)

    def record(moved):
        content = seg2(traces + moved, x=shot.receiver_x.values + moved, source=float(shot.source_x) + moved)
        (field / f"{moved}.sg2").write_bytes(content)

    field.mkdir()
    record(0)
    flags = [*(f"--{name}={value}" for name, value in SETTINGS.items()), "--invert", "--watch", "--workers=1"]
    with subprocess.Popen([sys.executable, "-m", "dispdask", "run", field, "-o", out, *flags]) as run:
        try:
            eventually((out / "site.csv").exists)
            with dashboard(out, "--read-only") as (url, _):
                tab = Tab(browser, url)
                tab.says("of 3 profiles")
                tab.page.evaluate("window.neverReloaded = true")
                record(16)
                tab.says("of 5 profiles")
                assert tab.page.evaluate("window.neverReloaded")
                tab.close()
        finally:
            run.terminate()


def test_wrong_ways_to_start_are_refused_with_the_reason(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("DISPDASK_DASHBOARD_PASSWORD", raising=False)
    (tmp_path / "1.sg2").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for flags, reason in (
            (["--address", "0.0.0.0"], "Set a password in DISPDASK_DASHBOARD_PASSWORD"),
            ([f"--port={taken.getsockname()[1]}"], "Try another --port"),
            (["--port=70000"], "from 1 to 65535"),
            (["--port=0"], "is not the output of a run"),
        ):
            assert main(["dashboard", str(tmp_path), *flags]) == 2
            assert reason in capsys.readouterr().err
