"""The public surface and the manual agree."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import dispdask as dd

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_every_public_name_loads_and_is_documented():
    text = (ROOT / "docs/api.md").read_text()
    for module in (dd, dd.plot, dd.synthetic):
        for name in set(module.__all__) - {"plot", "synthetic"}:
            assert getattr(module, name).__doc__, name
            assert f"`{name}`" in text, name


def test_help_imports_nothing_heavy():
    code = "import sys; from dispdask.cli.main import main; main(['--help']); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "borehole" in printed and not {"numpy", "pydantic", "xarray"} & set(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor


def test_the_example_of_the_api_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1], names)
    assert names["section"].fitted.all() and names["results"].fitted.any()
