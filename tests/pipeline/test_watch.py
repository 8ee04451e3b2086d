"""`run --watch`, as a crew's laptop runs it."""

import shutil
import signal
import time

import pandas as pd
import pytest

import dispdask as dd
from dispdask.pipeline.watch import QUIET
from tests.pipeline.rig import FLAGS, PATIENCE, assert_same, position_of, run, until, write_line

pytestmark = pytest.mark.slow


def positions(out):
    return sorted(set(pd.read_csv(out / "curves.csv").position_m)) if (out / "curves.csv").exists() else []


def test_records_that_arrive_give_what_a_run_of_all_gives(tmp_path, rig, threads):
    recorder, field, out = write_line(tmp_path / "recorder", 9, 3), tmp_path / "field", tmp_path / "out"
    command = rig.dispdask("run", field, "-o", out, *FLAGS, "--watch")
    until(lambda: "The watch goes on" in command.log.read_text(), "the missing folder to be named")
    field.mkdir()
    for shot in range(3):
        shutil.copy(recorder / f"{shot}.sg2", field)
    until(lambda: positions(out) == [position_of(0)], "the first window")

    whole = (recorder / "8.sg2").read_bytes()
    with (field / "8.sg2").open("wb", buffering=0) as slow:
        slow.write(whole[: len(whole) // 2])
        for shot in range(3, 6):
            shutil.copy(recorder / f"{shot}.sg2", field)
        # The copy stalls for longer than a file must be quiet, and the others do not wait for it.
        until(lambda: positions(out) == [position_of(0), position_of(1)], "the second window")
        until(lambda: dd.status(out)["message"] == "Waiting for 8.sg2.", "the slow file to be named")
        slow.write(whole[len(whole) // 2 :])
    for shot in (6, 7):
        shutil.copy(recorder / f"{shot}.sg2", field)
    time.sleep(QUIET / 4)
    command.send_signal(signal.SIGINT)
    assert command.wait(PATIENCE) == 0, command.log.read_text()
    assert dd.status(out)["state"] == "finished" and (out / "report.html").stat().st_size > 1e5
    run(recorder, tmp_path / "whole", threads)
    assert_same(out, tmp_path / "whole")


def test_a_survey_store_is_not_watched(quiet, tmp_path):
    with pytest.raises(dd.InputError, match="follows field records"):
        dd.run(quiet / "survey.zarr", tmp_path, watch=True)
