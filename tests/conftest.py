import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from oimp_pipelines.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """Tests on real data need OIMP_DATA. Without it they are not part of the run, rather than skipped in it."""
    if "OIMP_DATA" not in os.environ:
        left_out = [item for item in items if "real_data" in item.fixturenames]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture
def real_data():
    return Path(os.environ["OIMP_DATA"])


@dataclass
class Result:
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def oimp(capfd):
    """Runs the command in this process, and checks its exit status."""

    def run(*args, status=0):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        result = Result(*capfd.readouterr())
        assert stop.value.code == status, result.err
        assert "Traceback" not in result.err
        return result

    return run
