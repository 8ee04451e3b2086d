"""A survey that grows, shrinks or is edited: what is redone, and that the result is a fresh run's."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr

import dispdask as dd
from dispdask.methods.table import METHODS
from tests.pipeline.rig import (
    WINDOWS,
    assert_same,
    computed,
    contents,
    results,
    run,
    skip_the_plots,
    write_line,
    write_shot,
)

pytestmark = pytest.mark.slow

SLIDING = {"window": 16, "step": 4}


def roll_along(folder, shots):
    folder.mkdir(exist_ok=True)
    for shot in shots:
        write_shot(
            folder / f"{shot + 1000}.sg2", 2.0 * shot + 6 + 2 * np.arange(16), 2.0 * shot, 200 + shot / 4
        )
    return folder


def assert_as_fresh(field, out, client, **settings):
    fresh = out.with_name("fresh")
    shutil.rmtree(fresh, ignore_errors=True)
    run(field, fresh, client, **settings)
    assert_same(out, fresh)
    xr.testing.assert_identical(*(dd.open_survey(each / "survey.zarr").load() for each in (out, fresh)))


def test_one_more_shot_rewrites_little(tmp_path, threads):
    field, out = roll_along(tmp_path / "field", range(240)), tmp_path / "out"
    run(field, out, threads, **SLIDING)
    before = contents(out)
    run(roll_along(field, [240]), out, threads, **SLIDING)
    stored = {path: state for path, state in contents(out).items() if ".zarr" in str(path)}
    written = [content for path, (content, time) in stored.items() if before.get(path) != (content, time)]
    assert sum(map(len, written)) < 0.15 * sum(len(content) for content, _ in stored.values())
    assert computed(out)["ingest"] == 1 and computed(out)["images"] <= 6
    assert_as_fresh(field, out, threads, **SLIDING)


@pytest.mark.parametrize("change", ["first", "changed", "removed", "first removed", "renamed"])
def test_a_record_anywhere_redoes_only_its_windows(tmp_path, threads, change):
    field, out = roll_along(tmp_path / "field", range(60)), tmp_path / "out"
    run(field, out, threads, **SLIDING)
    if change == "first":
        roll_along(field, [-2, -1])
    elif change == "changed":
        write_shot(field / "1040.sg2", 86 + 2 * np.arange(16), 80, 230)
    elif change == "renamed":
        (field / "1020.sg2").rename(field / "1020 again.sg2")
    else:
        for shot in [1040] if change == "removed" else [1000, 1001, 1002]:
            (field / f"{shot}.sg2").unlink()
    run(field, out, threads, **SLIDING)
    assert results(out).sizes["position"] > 30
    assert computed(out).get("images", 0) in ([0] if change == "renamed" else range(3, 9))
    assert computed(out).get("curves", 0) <= 14
    assert_as_fresh(field, out, threads, **SLIDING)


def test_a_new_version_redoes_only_the_algorithms_that_changed(field, quiet, tmp_path, threads, monkeypatch):
    out = shutil.copytree(quiet, tmp_path / "out")
    run(field, out, threads)
    for module in ("storage.root", "pipeline.stages.outputs"):
        monkeypatch.setattr(f"dispdask.{module}.__version__", "99")
    run(field, out, threads)
    assert computed(out) == {"outputs": 1}
    monkeypatch.setattr("dispdask.curves.pick.VERSION", -1)
    run(field, out, threads)
    assert set(computed(out)) == {"curves", "storing", "outputs"}
    monkeypatch.setitem(METHODS, "phase-shift", replace(METHODS["phase-shift"], version=-1))
    run(field, out, threads)
    assert computed(out)["images"] == WINDOWS and "ingest" not in computed(out)


@pytest.mark.parametrize("read_whole", [1e9, 0], ids=["small", "large"])
@pytest.mark.parametrize("name", ["amplitude", "receiver_x", "live"])
def test_an_edit_in_place_is_noticed(quiet, tmp_path, threads, monkeypatch, name, read_whole):
    monkeypatch.setattr("dispdask.pipeline.stages.changes.READ_WHOLE_BYTES", read_whole)
    store, out = shutil.copytree(quiet / "survey.zarr", tmp_path / "line.zarr"), tmp_path / "out"
    run(store, out, threads)
    array = zarr.open_array(store / name)
    edit = {"amplitude": lambda a: a[:, ::-1], "receiver_x": lambda x: 1.1 * x - 8, "live": np.logical_not}
    array[14:21] = edit[name](array[14:21])
    run(store, out, threads)
    assert computed(out)["images"] == 1 and computed(out).get("changes", 0) == (
        name == "amplitude" and not read_whole
    )
    assert not results(out).phase_velocity[2].equals(results(quiet).phase_velocity[2])
    run(store, tmp_path / "fresh", threads)
    assert_same(out, tmp_path / "fresh")


def test_an_edit_of_the_runs_own_survey_is_used_and_never_undone(tmp_path, threads):
    field, out = write_line(tmp_path / "field", 14, 2), tmp_path / "out"
    run(field, out, threads)
    zarr.open_array(out / "survey.zarr/live")[:7] = False
    run(field, out, threads)
    assert results(out).fold.values.tolist() == [0, 7]
    (field / "13.sg2").unlink()
    with pytest.raises(dd.InputError, match=r"survey\.zarr has been edited.*delete it"):
        run(field, out, threads)
    assert not dd.open_survey(out / "survey.zarr").live[:7].any()


COPIES = {
    "plain": lambda survey, path: survey.to_zarr(path),
    "rechunked": lambda survey, path: survey.drop_encoding().chunk(shot=5, channel=5, time=70).to_zarr(path),
    "sharded": lambda survey, path: (
        survey.drop_encoding()
        .load()
        .to_zarr(path, encoding={"amplitude": {"chunks": (2, 6, 300), "shards": (20, 12, 300)}})
    ),
    "zarr 2": lambda survey, path: survey.load().drop_encoding().to_zarr(path, zarr_format=2),
    "transposed": lambda survey, path: (
        survey.drop_encoding().transpose("time", "channel", "shot").to_zarr(path)
    ),
    "bare": lambda survey, path: survey[["amplitude", "source_x", "receiver_x"]].drop_attrs().to_zarr(path),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("copy", COPIES)
def test_any_zarr_copy_is_an_input(quiet, tmp_path, threads, copy):
    COPIES[copy](xr.open_zarr(quiet / "survey.zarr", consolidated=False), tmp_path / "copy.zarr")
    assert run(tmp_path / "copy.zarr", tmp_path / "out", threads) == []
    assert_same(tmp_path / "out", quiet)
    if copy != "bare":
        xr.testing.assert_equal(dd.read(tmp_path / "copy.zarr"), dd.read(quiet / "survey.zarr"))


@pytest.mark.filterwarnings("ignore")
def test_a_copy_without_its_empty_chunks_is_whole(quiet, tmp_path):
    survey = dd.read(quiet / "survey.zarr")
    survey.live[3], survey.amplitude[3], survey.amplitude[:, :, :50] = False, 0, 0
    survey.chunk(shot=1, time=50).to_zarr(tmp_path / "copy.zarr", encoding={"amplitude": {"fill_value": 0}})
    assert (
        not (tmp_path / "copy.zarr/live/c/3").exists() and not (tmp_path / "copy.zarr/amplitude/c/3").exists()
    )
    xr.testing.assert_equal(dd.read(tmp_path / "copy.zarr"), survey)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_store_keeps_what_a_user_added(quiet, tmp_path, lazy):
    survey = dd.read(quiet / "survey.zarr").isel(shot=slice(5))
    survey = survey.assign(
        gain=survey.receiver_x * 2, raw=survey.amplitude + 1, crew=("shot", list("abcde")), site=3.5
    )
    survey = survey.assign_coords(station=("channel", 100 + np.arange(12))).assign_attrs(
        client="Žďár", crs="EPSG:32633"
    )
    survey.shot_time[:] = np.datetime64("2024-05-01T10:00:00.001") + np.arange(5)
    survey.live[0, 3] = False
    stored = dd.ingest(survey.chunk(shot=2) if lazy else survey, tmp_path / "line.zarr")
    xr.testing.assert_equal(stored.load(), survey)
    assert stored.attrs == survey.attrs
    assert "gain" not in dd.ingest(survey.drop_vars("gain"), tmp_path / "line.zarr")


def test_a_lazy_survey_does_not_pass_through_the_client(quiet, tmp_path, monkeypatch):
    skip_the_plots(monkeypatch)
    survey, client = dd.open_survey(quiet / "survey.zarr"), os.getpid()

    def on_a_worker(block):
        assert os.getpid() != client
        return block

    lazy = survey.amplitude.data.map_blocks(on_a_worker, meta=np.empty((0, 0, 0), "f4"))
    # Samples that came back to be written here would meet this.
    monkeypatch.setattr("dispdask.survey.store.live_traces", None)
    survey = survey.assign(amplitude=survey.amplitude.copy(data=lazy))
    dd.run(survey, tmp_path, config=quiet / "settings.toml", workers=1)
    assert_same(tmp_path, quiet)
