"""Beam's other file systems, on a stand-in. s3:// and gs:// meet servers in tests/cluster/test_object_stores.py."""

import io
import uuid
import zipfile

import pytest

from oimp_core import files
from tests import stores
from tests.pipelines.actions.test_ingest import OBJECTS, MemoryStore
from tests.story import rows


@pytest.fixture
def tree():
    url = f"memory://{uuid.uuid4().hex}/top"
    OBJECTS.update({f"{url}/{name}": b"x" for name in stores.NAMES} | {f"{url}/{name}": b"" for name in stores.MARKERS})
    return url


def test_a_url_matches_what_the_same_local_path_does(tree, tmp_path):
    stores.check_matches_as_on_a_disk(tree, tmp_path)


def test_remove_takes_no_path_for_a_glob(tree):
    stores.check_removes_no_glob(tree)


def test_a_missing_object_is_a_missing_file(tree):
    with pytest.raises(FileNotFoundError):
        files.read(f"{tree}/nothing")


@pytest.mark.parametrize("cause", ["the client's own error", "it ended early"])
def test_a_read_that_fails_midway_is_an_outage_and_no_damage(oimp, tree, monkeypatch, cause):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", rows(*((1, 7, user, 1) for user in range(100, 10_000))))
    OBJECTS[path := f"{tree}/a.zip"] = packed.getvalue()

    class Download(io.BytesIO):
        def read(self, size=-1):
            if not self.tell() <= len(OBJECTS[path]) // 2 < self.tell() + size:
                return super().read(size)
            if cause == "it ended early":
                return b""
            raise RuntimeError(cause)

    monkeypatch.setattr(MemoryStore, "open", lambda _, path, **__: Download(OBJECTS[path]))
    assert f"{path} cannot be read: {cause}" in oimp("inspect", path, status=2).err


def test_beams_options_for_s3_are_refused_without_their_values(oimp, tmp_path):
    refusal = oimp("inspect", tmp_path, "--", "--s3_secret_access_key=synthetic-secret", status=2).err
    assert "Set AWS_SECRET_ACCESS_KEY" in refusal
    assert "synthetic-secret" not in refusal
