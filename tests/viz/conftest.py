import shutil

import pytest

from testbed import crossing, long_line


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """An inverted run of three windows. Tests that change it take `out`."""
    return long_line.run(tmp_path_factory.mktemp("viz") / "finished", long_line.short_line(), invert=True)


@pytest.fixture(scope="session")
def crossed(tmp_path_factory):
    """An inverted run of two lines on a map."""
    return long_line.run(tmp_path_factory.mktemp("viz") / "crossed", crossing.survey(), invert=True)


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")
