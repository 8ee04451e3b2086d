"""A program written against version 0.1.0 keeps working. released.json is that version's own listing."""

import json
from pathlib import Path

import pytest

from testbed import surface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
# Changed on purpose, with the same results: a large double correction is now split without being asked.
RELEASED["names"]["double_correction"]["correction_blocks"][1] = "None"


def kept(released, now):
    """What is still there of the released entries, and any new one that a caller would have to give."""
    return {key: value for key, value in now.items() if key in released or "required" in value}


def test_names_arguments_and_defaults_stay():
    now = surface.names()
    for name, released in RELEASED["names"].items():
        given = {key: value for key, value in now[name].items() if key in released or "VAR_" not in value[0]}
        for key, value in released.items():
            if value[-1] == "required" and key in given:  # it may have gained a default
                given[key] = [given[key][0], "required"]
        assert kept(released, given) == released, name
        placed = [key for key, value in released.items() if value[0].startswith("POSITIONAL")]
        assert list(given)[: len(placed)] == placed, name


def test_commands_and_flags_stay():
    now = surface.flags()
    for command, released in RELEASED["flags"].items():
        # What was required may have gained a default.
        given = now[command] | {key: "required" for key in now[command] if released.get(key) == "required"}
        assert kept(released, given) == released, command


def test_settings_and_their_defaults_stay():
    assert kept(RELEASED["settings"], surface.settings()) == RELEASED["settings"]


@pytest.mark.slow
def test_files_columns_variables_and_routes_stay(tmp_path):
    released, now = RELEASED["outputs"], surface.outputs(tmp_path / "out")
    for part in ("files", "status"):
        assert set(released[part]) <= set(now[part])
    for table, columns in released["columns"].items():
        assert now["columns"][table][: len(columns)] == columns
    assert kept(released["variables"], now["variables"]) == released["variables"]
    assert now["routes"] == released["routes"]
