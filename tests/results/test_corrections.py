import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dispdask as dd
from dispdask.engine.claim import Claim
from dispdask.engine.progress import Progress
from dispdask.pipeline.stages.outputs import refresh_outputs
from dispdask.results.corrections import edits
from dispdask.results.corrections import files as corrections
from dispdask.results.output import Output
from dispdask.results.stored import StoredResults
from testbed.long_line import run, short_line
from tests.pipeline.rig import computed, results

pytestmark = pytest.mark.filterwarnings("ignore::dispdask.errors.DispdaskWarning")


@pytest.fixture(scope="module")
def survey():
    return short_line()


@pytest.fixture(scope="module")
def original(survey, tmp_path_factory):
    return run(tmp_path_factory.mktemp("corrections") / "out", survey, invert=True)


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def correct(out, make, seen=None):
    """Add an edit to the window at 32 m."""
    seen = seen or StoredResults(Output.at(out))
    index = seen.nearest(32)
    seen.overlay.save(
        index, (*seen.overlay.edits.get(index, ()), make(seen.window(index), seen.image(index)))
    )


def cells(window, low, high):
    rows = np.flatnonzero((window.frequency >= low) & (window.frequency <= high))
    return np.zeros_like(rows), rows


def deleting(low, high):
    return lambda window, image: edits.deletion(window, cells(window, low, high))


def picked(out, mode=0):
    table = pd.read_csv(out / "curves.csv").query("position_m == 32 and mode == @mode")
    return dict(zip(table.frequency_hz, table.velocity_m_s, strict=True))


def refresh(out):
    return refresh_outputs(Output.at(out), lambda folder: None)


def test_a_corrected_window_has_no_profile_until_it_alone_is_inverted_again(out, original, survey, tmp_path):
    correct(out, deleting(14, 25))
    before, after = results(original), results(out)
    assert after.phase_velocity.sel(position=32, frequency=slice(None, 25)).count() == 0
    assert after.fitted.values.tolist() == [True, False, True]
    assert after.vs.sel(position=32).count() == 0
    xr.testing.assert_equal(after.drop_sel(position=32), before.drop_sel(position=32))

    run(out, survey, invert=True)
    assert computed(out) == {"corrections": 1, "outputs": 1}
    after = results(out)
    xr.testing.assert_allclose(after.vs, dd.invert(after).vs)
    assert after.resolved_depth.sel(position=32) < 0.8 * before.resolved_depth.sel(position=32)
    assert min(picked(out)) == 26
    exported = next(
        path for path in dd.export(out, "swprepost", tmp_path / "x") if "32" in path.rpartition("/")[2]
    )
    assert np.loadtxt(exported, delimiter=",")[:, 0].min() == 26
    run(out, survey, invert=True)
    assert computed(out) == {}

    correct(out, deleting(50, 50))
    assert not results(out).fitted.sel(position=32)
    StoredResults(Output.at(out)).overlay.save(1, ())
    xr.testing.assert_equal(results(out), before)


def test_a_new_mode_and_the_smoothing_reach_the_section(out, survey):
    correct(out, deleting(14, 25))
    correct(out, lambda window, image: edits.placing(window, image, 1, 46, 255.0))
    run(out, survey, invert=True, inversion={"smoothing": 12.0})
    found = results(out)
    assert picked(out, mode=1) == {60: 255}
    xr.testing.assert_allclose(found.vs, dd.invert(found, smoothing=12.0).vs)
    assert (found.vs[0] != xr.open_zarr(out / "results.zarr", consolidated=False).vs[0]).any()


def test_corrections_keep_their_meaning_on_another_grid(out, survey):
    automatic = picked(out)
    correct(out, deleting(20, 22))
    correct(out, lambda window, image: edits.relabelling(window, cells(window, 40, 44), 1))
    correct(out, lambda window, image: edits.placing(window, image, 0, 37, 180.0))
    run(out, survey, df=0.4)
    zero, one = picked(out), picked(out, mode=1)
    assert not [f for f in zero if 19.5 <= f < 22.5 or 39.5 <= f < 44.5 or 50.5 <= f < 51.5]
    assert {19.2, 22.8, 50.4, 51.6} <= set(zero)
    assert (min(one), max(one), one[42]) == (40, 44, pytest.approx(automatic[42]))
    assert "Hand picks at 32 m lie off this run's frequencies" in " ".join(results(out).attrs["notes"])


def test_corrections_wait_while_their_window_is_gone(out, survey):
    correct(out, deleting(30, 30))
    with pytest.warns(dd.DispdaskWarning, match="at 32 m belong to windows that this run does not have"):
        run(out, survey, window=30)
    assert 30 in picked(out)
    run(out, survey)
    assert 30 not in picked(out)


def test_corrections_follow_more_records_of_the_same_ground_but_not_other_ground(out, survey):
    correct(out, deleting(30, 30))
    run(out, survey.isel(shot=[0, 1, 1]))
    assert 30 not in picked(out)
    with pytest.warns(dd.DispdaskWarning, match="made on other records"):
        run(out, short_line(scale=1.2))
    assert 30 in picked(out)
    overlay = StoredResults(Output.at(out)).overlay
    overlay.save(1, overlay.held[1])
    assert refresh(out)
    assert 30 not in picked(out)


def test_of_people_who_correct_one_window_at_once_all_but_one_are_told(out):
    def attempt(seen, frequency):
        try:
            correct(out, deleting(frequency, frequency), seen)
        except corrections.Conflict:
            return None
        return frequency

    views = [StoredResults(Output.at(out)) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        (saved,) = filter(None, pool.map(attempt, views, range(30, 34)))
    before = set(picked(out))
    assert refresh(out)
    assert before - set(picked(out)) == {saved}


def test_the_tables_are_left_to_a_live_run_and_follow_removed_corrections(out, survey):
    correct(out, deleting(30, 30))
    claim = Claim(Output.at(out / "work"), Output.at(out), progress := Progress())
    assert not refresh(out)
    assert 30 in picked(out)
    progress.state = "finished"
    claim.release()
    assert refresh(out)
    assert 30 not in picked(out)
    shutil.rmtree(out / "corrections")
    run(out, survey, invert=True)
    assert 30 in picked(out)


@pytest.mark.parametrize(
    ("content", "cause"), [('{"format_v', "is damaged"), ('{"format_version": 2}', "version 2")]
)
def test_an_unreadable_correction_is_named_and_never_skipped(out, content, cause):
    correct(out, deleting(30, 30))
    (file,) = (out / "corrections").iterdir()
    file.write_text(content)
    with pytest.raises(dd.InputError, match=f"{file.name}.*{cause}"):
        dd.open_results(out)


def test_a_region_gives_peaks_and_never_its_own_rim(original):
    stored = StoredResults(Output.at(original))
    window = stored.window(1)
    image = xr.ones_like(stored.image(1)) * np.exp(-((np.log(stored.image(1).velocity / 201.3) / 0.1) ** 2))
    (band,) = edits.picking_in(window, image, 0, (image > 0.1).values).bands
    np.testing.assert_allclose([pick.phase_velocity for pick in band.picks], 201.3, rtol=1e-3)
    with pytest.raises(dd.InputError, match="no peak"):
        edits.picking_in(window, image, 0, ((image > 0) & (image.velocity > 210)).values)
