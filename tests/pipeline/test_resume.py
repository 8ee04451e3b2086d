"""Repeating a command: what is redone, what is kept, and what becomes of failures and damage."""

import json
import pickle
import shutil
import warnings
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.curves import pick
from dispdask.line import blocks
from dispdask.pipeline.stages import images as imaging
from dispdask.pipeline.stages import ingest, plan
from tests.pipeline.rig import (
    WINDOWS,
    assert_same,
    computed,
    contents,
    position_of,
    results,
    run,
    skip_the_plots,
    velocity_of,
    write_line,
)


@pytest.fixture
def out(quiet, tmp_path):
    """A finished run, moved to another folder."""
    return shutil.copytree(quiet, tmp_path / "out")


def breaking(monkeypatch, job, when, error=None):
    """Make a job raise for some payloads. Returns the list of the times that it did."""
    compute, raised = job.compute, []

    def broken(self, payload):
        if when(payload):
            raised.append(payload)
            raise error or ZeroDivisionError("a fault of this one")
        return compute(self, payload)

    monkeypatch.setattr(job, "compute", broken)
    return raised


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


def test_the_undisturbed_run_finds_each_spreads_velocity(quiet):
    found = results(quiet)
    assert found.position.values.tolist() == [position_of(window) for window in range(WINDOWS)]
    picked = found.phase_velocity.sel(mode=0).median("frequency")
    np.testing.assert_allclose(picked, [velocity_of(window) for window in range(WINDOWS)], rtol=0.01)
    plain = xr.open_zarr(quiet / "results.zarr", consolidated=False).compute(scheduler="synchronous")
    for name, variable in found.variables.items():
        np.testing.assert_equal(plain[name].values.tolist(), variable.values.tolist())


def test_a_finished_run_starts_no_cluster_and_writes_only_its_claim(field, out):
    run(field, out)  # settles the paths after the move
    before = contents(out)
    assert run(field, out, scheduler="nonsense://never-opened") == []
    assert computed(out) == {}
    assert {path.parent.name for path, _ in contents(out).items() ^ before.items()} == {"claims"}


def test_the_written_settings_are_the_same_run(out, threads):
    dd.run(None, out, config=out / "settings.toml", client=threads)
    assert computed(out) == {}


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ({"modes": 2}, {"curves", "storing", "outputs"}),
        ({"nv": 70}, {"images", "curves", "storing", "outputs"}),
        ({"delay": -0.002}, {"ingest", "probe", "images", "curves", "storing", "outputs"}),
    ],
)
def test_a_changed_setting_redoes_its_stages_and_mixes_in_nothing(field, out, threads, change, redone):
    run(field, out, threads, **change)
    assert set(computed(out)) == redone
    run(field, out.with_name("fresh"), threads, **change)
    assert_same(out, out.with_name("fresh"))


def test_removed_records_leave_no_window_behind(field, tmp_path, threads):
    inputs = shutil.copytree(field, tmp_path / "field")
    run(inputs, tmp_path / "out", threads)
    for shot in range(7):
        (inputs / f"{shot}.sg2").unlink()
    run(inputs, tmp_path / "out", threads)
    assert results(tmp_path / "out").position.values.tolist() == [position_of(w) for w in range(1, WINDOWS)]
    assert not (tmp_path / "out/results.zarr/image/c/9").exists()


def test_going_back_after_a_half_done_change_keeps_none_of_it(field, quiet, out, threads, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(dd.StoreError, match="lack of space"):
        breaking(patch, imaging.ImageJob, lambda whole: whole.number == 7, OSError(28, "No space"))
        run(field, out, threads, vmax=400)
    assert not (out / "curves.csv").exists()
    with pytest.raises(dd.InputError, match="no curves yet"):
        dd.open_results(out)
    run(field, out, threads)
    assert_same(out, quiet)


def test_a_failing_window_is_retried_set_aside_and_tried_by_the_next_run(
    field, quiet, tmp_path, threads, monkeypatch
):
    out = tmp_path / "out"
    with monkeypatch.context() as patch:
        raised = breaking(patch, imaging.ImageJob, lambda whole: whole.number == 3)
        failures = run(field, out, threads)
    cause = "ZeroDivisionError: a fault of this one"
    assert failures == [{"stage": "images", "item": f"window at {position_of(3)} m", "cause": cause}]
    assert len(raised) == 3
    assert dd.status(out)["failures"] == results(out).attrs["failures"] == failures
    assert results(out).reason.values[3] == f"failed: {cause}"
    xr.testing.assert_equal(results(out).drop_isel(position=3), results(quiet).drop_isel(position=3))
    assert run(field, out, threads) == []
    assert computed(out) == {"images": 1, "curves": 7, "storing": 1, "outputs": 1}
    assert_same(out, quiet)


def test_a_probe_that_failed_is_tried_again(field, tmp_path, threads, monkeypatch):
    with monkeypatch.context() as patch:
        breaking(patch, plan.ProbeJob, lambda shots: True)
        assert run(field, tmp_path / "out", threads) == []
    run(field, tmp_path / "out", threads)
    assert computed(tmp_path / "out") == {"probe": 1}


def test_a_fault_that_passes_is_no_failure(field, quiet, tmp_path, threads, monkeypatch):
    tries = Counter()
    breaking(
        monkeypatch, imaging.ImageJob, lambda whole: tries.update([whole.number]) or tries[whole.number] < 3
    )
    assert run(field, tmp_path / "out", threads) == []
    assert_same(tmp_path / "out", quiet)


def test_a_window_that_cannot_be_picked_fails_without_its_block(field, quiet, tmp_path, threads, monkeypatch):
    out, pick_line = tmp_path / "out", pick.pick_line

    def broken(stacks, position, *options):
        stacks = list(stacks)
        if any(at == position_of(4) and image.fold for at, (image,) in zip(position, stacks, strict=True)):
            raise FloatingPointError("a fault of this one")
        return pick_line(stacks, position, *options)

    with monkeypatch.context() as patch:
        patch.setattr(pick, "pick_line", broken)
        failures = run(field, out, threads)
    assert [(f["stage"], f["item"]) for f in failures] == [("curves", f"window at {position_of(4)} m")]
    xr.testing.assert_equal(results(out).drop_isel(position=4), results(quiet).drop_isel(position=4))
    assert run(field, out, threads) == []
    assert_same(out, quiet)


def test_a_shot_on_a_bad_sector_fails_without_its_chunk(field, quiet, tmp_path, threads, monkeypatch):
    out, load = tmp_path / "out", ingest.load_shots

    def broken(shots, axis):
        if any(shot.name == "40.sg2" for shot in shots):
            raise OSError(5, "Input/output error")
        return load(shots, axis)

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "load_shots", broken)
        (failure,) = run(field, out, threads)
    assert failure["item"] == "40.sg2" and "Input/output error" in failure["cause"]
    assert np.flatnonzero(~dd.open_survey(out / "survey.zarr").live.all("channel")).tolist() == [40]
    assert run(field, out, threads) == []
    assert computed(out)["ingest"] == 1
    assert_same(out, quiet)


def test_ingest_resumes_and_equals_reading(field, tmp_path, threads, monkeypatch):
    store = tmp_path / "line.zarr"
    with monkeypatch.context() as patch, pytest.raises(dd.StoreError):
        breaking(patch, ingest.IngestJob, lambda chunk: chunk.first == 64, OSError(28, "No space"))
        dd.ingest(field, store, client=threads)
    with pytest.raises(dd.InputError, match="partly written"):
        dd.open_survey(store)
    done = {32 * int(path.name[0]) for path in store.glob("amplitude/ingested/[0-9]*")}
    again = breaking(monkeypatch, ingest.IngestJob, lambda chunk: chunk.first in done)
    survey = dd.ingest(field, store, client=threads)
    assert done and not again
    xr.testing.assert_equal(survey.compute(scheduler="synchronous"), dd.read(field))
    assert not (store / "work").exists()
    assert dd.status(store)["state"] == "finished"


@pytest.mark.parametrize(
    ("path", "redone"),
    [
        ("survey.zarr/amplitude/c/1/0/0", {"ingest": 1}),
        ("survey.zarr/receiver_x/c/0/0", {}),
        ("results.zarr/image/c/4/0/0", {"images": 1, "outputs": 1}),
        ("results.zarr/phase_velocity/c/0/0/0", {"storing": 1, "outputs": 1}),
    ],
)
@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.unlink()], ids=["flipped", "missing"])
def test_a_damaged_chunk_is_named_and_recomputed(field, quiet, out, threads, path, redone, damage):
    damage(out / path)
    with pytest.warns(dd.DispdaskWarning, match=f"{path} was missing or damaged"):
        assert run(field, out, threads) == []
    assert computed(out) == redone
    assert (out / path).read_bytes() == (quiet / path).read_bytes()
    assert results(out).attrs == results(quiet).attrs


@pytest.mark.parametrize(
    "pattern",
    ["results.zarr/zarr.json", "results.zarr/*/zarr.json", "work/done/probe/*", "work/done/images/*"],
)
def test_files_emptied_by_a_power_cut_are_made_again(field, quiet, out, threads, pattern):
    for path in out.glob(pattern):
        path.write_bytes(b"")
    shutil.rmtree(out / "work/done/curves")
    shutil.rmtree(out / "work/done/storing")
    with warnings.catch_warnings(action="ignore", category=dd.DispdaskWarning):
        assert run(field, out, threads) == []
    assert_same(out, quiet)


def test_a_large_run_finds_damage_when_it_reads_or_is_asked(field, quiet, out, threads, monkeypatch):
    monkeypatch.setattr("dispdask.pipeline.damage.ALWAYS_CHECKED_BYTES", 0)
    flip_a_bit(out / "results.zarr/votes/c/2/0/0")
    with pytest.raises(dd.StoreError, match=r"votes/c/2/0/0 is missing or damaged.*--verify"):
        results(out)
    with pytest.warns(dd.DispdaskWarning, match="votes/c/2/0/0"):
        run(field, out, threads, verify=True)
    assert_same(out, quiet)
    for chunk in range(3):
        flip_a_bit(out / f"survey.zarr/amplitude/c/{chunk}/0/0")
    shutil.rmtree(out / "work/done/images")
    with pytest.warns(dd.DispdaskWarning, match="amplitude/c/"):
        assert run(field, out, threads) == []
    assert_same(out, quiet)


def test_damage_in_a_given_store_fails_its_windows_and_changes_no_input(quiet, tmp_path, threads):
    store = shutil.copytree(quiet / "survey.zarr", tmp_path / "line.zarr")
    flip_a_bit(store / "amplitude/c/2/0/0")
    before = contents(store)
    (failure,) = run(store, tmp_path / "out", threads)
    assert failure["item"] == f"window at {position_of(9)} m"
    assert f"{store}/amplitude/c/2/0/0" in failure["cause"]
    assert contents(store) == before


def test_a_survey_from_memory_resumes_and_is_repaired(field, quiet, tmp_path, threads, monkeypatch):
    skip_the_plots(monkeypatch)
    survey, out = dd.read(field), tmp_path / "out"
    arguments = {"config": quiet / "settings.toml", "client": threads}
    dd.run(survey, out, **arguments)
    flip_a_bit(out / "survey.zarr/amplitude/c/0/0/0")
    with pytest.warns(dd.DispdaskWarning, match="recomputed"):
        dd.run(survey, out, **arguments)
    assert computed(out) == {}
    assert (
        dd.open_survey(out / "survey.zarr")
        .amplitude.compute(scheduler="synchronous")
        .equals(survey.amplitude)
    )
    assert_same(out, quiet)


def test_pieces_of_shots_and_of_frequencies_add_up_to_the_whole(field, quiet, tmp_path, threads, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 2e-4)
    out = tmp_path / "out"
    with monkeypatch.context() as patch:
        breaking(patch, imaging.PieceJob, lambda piece: 15 in piece[1].shots and piece[1].band.start > 0)
        (failure,) = run(field, out, threads)
    assert failure["item"] == f"window at {position_of(2)} m"
    assert computed(out)["pieces"] > 100
    assert run(field, out, threads) == []
    assert computed(out)["pieces"] == 1
    xr.testing.assert_allclose(results(out).image, results(quiet).image, atol=1e-5)
    assert not (out / "work/done/pieces").exists()


def test_the_stream_is_bounded_and_carries_no_samples(tmp_path, threads, monkeypatch):
    from dispdask.engine import stream as execute

    field = write_line(tmp_path / "field", 210, 70)
    monkeypatch.setattr(execute, "MOST_UNITS_A_TASK", 1)
    submit, seen = threads.submit, []

    def watched(task, *arguments, key):
        size = len(pickle.dumps(arguments))
        seen.append((key.partition("-")[0], len(threads.futures), size))
        return submit(task, *arguments, key=key)

    monkeypatch.setattr(threads, "submit", watched)
    assert run(field, tmp_path / "out", threads) == []
    stages, flying, sizes = zip(*seen, strict=True)
    assert Counter(stages) == {"scan": 210, "ingest": 7, "probe": 1, "images": 70, "curves": 3, "storing": 2}
    assert max(flying) < 2 * execute.LEAST_BACKLOG
    assert max(sizes) < 32 * 12 * 300 * 4 / 10
    picked = results(tmp_path / "out").phase_velocity.sel(mode=0).median("frequency")
    np.testing.assert_allclose(picked, [velocity_of(window) for window in range(70)], rtol=0.01)
    assert len(json.dumps(dd.status(tmp_path / "out"))) < 3000
