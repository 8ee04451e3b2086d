import os
import shutil

import pytest

from tests.viz import browser as browsing
from tests.viz import long_line


@pytest.fixture(scope="module")
def browser():
    if not browsing.chromium_path():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium is on PATH")
    with browsing.launched() as browser:
        yield browser


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """An inverted run of three windows. Tests that change it take `out`."""
    return long_line.run(tmp_path_factory.mktemp("viz") / "finished", long_line.short_line(), invert=True)


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")
