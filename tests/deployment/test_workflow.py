"""The GitHub Actions workflow, against actionlint and against what it calls."""

import re
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
WORKFLOW = (ROOT / ".github/workflows/test.yml").read_text()


def test_actionlint_accepts_it(tool):
    def lint(text):
        return subprocess.run([tool("actionlint"), "-"], input=text, capture_output=True, text=True)

    found = lint(WORKFLOW)
    assert found.returncode == 0, found.stdout
    assert "matrix" in lint(WORKFLOW.replace("matrix.os", "matrix.system")).stdout


def test_it_covers_three_systems_and_calls_what_exists():
    jobs = yaml.safe_load(WORKFLOW)["jobs"]
    systems = [jobs["linux"]["runs-on"], *jobs["others"]["strategy"]["matrix"]["os"]]
    assert {system.partition("-")[0] for system in systems} == {"ubuntu", "windows", "macos"}
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.search(r" make (.*)", WORKFLOW)[1].split()) <= set(targets)
    assert all((ROOT / folder).is_dir() for folder in re.findall(r"tests/\w+", WORKFLOW))
