import shutil

import pytest

from tests.served import serving
from tests.story import paid_campaign


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("served")


@pytest.fixture(scope="package")
def served(home):
    environment = {"OIMP_TOKEN": "synthetic-token", "SYNTHETIC_HOME": str(home)}
    with serving("serve", home, "--max-upload", 2, environment=environment) as server:
        yield server


@pytest.fixture
def spring(oimp, home):
    for old in home.iterdir():
        shutil.rmtree(old) if old.is_dir() else old.unlink()
    return paid_campaign(oimp, home / "spring", "--budget", 1000)
