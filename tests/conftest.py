import os
from pathlib import Path

# Before NumPy loads: tests run side by side, and their workers inherit this.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real records, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared/data is missing")
    return folder


@pytest.fixture(scope="session")
def tool():
    """Finds a program that `make tools` installs."""
    from testbed.s3 import program

    def find(name):
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        return program(name) or missing(f"{name} is not on the PATH: run `make tools`")

    return find


@pytest.fixture(scope="module")
def s3(tool, tmp_path_factory):
    """A real server with the bucket `bucket`, which this process reaches through a relay that can be cut."""
    from tests.storage.relay import relayed_bucket

    pytest.importorskip("s3fs")
    tool("weed")
    with relayed_bucket(tmp_path_factory.mktemp("s3")) as relay:
        yield relay


@pytest.fixture(scope="module")
def browser():
    from testbed import browser as browsing

    if not browsing.chromium_path():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium is on PATH")
    with browsing.launched() as browser:
        yield browser
