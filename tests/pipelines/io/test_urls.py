"""Beam's file systems, on stand-ins. S3 meets a server in tests/cluster/test_s3.py."""

import itertools
import uuid
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from apache_beam.io.gcp import gcsio
from google.api_core.exceptions import PreconditionFailed

from oimp_core import files
from oimp_core.errors import InputError
from oimp_core.store.campaign import CampaignStore
from oimp_core.store.locks import Busy
from tests import stores
from tests.pipelines.actions.test_ingest import OBJECTS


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


def test_beams_options_for_s3_are_refused_without_their_values(oimp, tmp_path):
    refusal = oimp("inspect", tmp_path, "--", "--s3_secret_access_key=synthetic-secret", status=2).err
    assert "Set AWS_SECRET_ACCESS_KEY" in refusal
    assert "synthetic-secret" not in refusal


class Bucket:
    """A stand-in for a bucket of Google's client."""

    def __init__(self):
        self.blobs, self.generations, self.sends = {}, itertools.count(1000), 1

    def get_blob(self, key, **_):
        return self.blobs.get(key)

    def blob(self, key):
        def upload(data, content_type, if_generation_match):
            for _ in range(self.sends):
                if if_generation_match != getattr(self.blobs.get(key), "generation", 0):
                    raise PreconditionFailed("another generation")
                blob.generation, blob.updated = next(self.generations), datetime.now(UTC)
                blob.download_as_bytes, self.blobs[key] = lambda: data, blob

        blob = SimpleNamespace(upload_from_string=upload, exists=lambda **_: key in self.blobs)
        return blob

    def delete_blobs(self, keys, on_error):
        for key in keys:
            del self.blobs[key]


@pytest.fixture
def bucket(monkeypatch):
    bucket = Bucket()
    monkeypatch.setattr(gcsio, "create_storage_client", lambda *_: SimpleNamespace(bucket=lambda _: bucket))
    return bucket


@pytest.mark.parametrize("sends", [1, 2])
def test_on_gcs_only_the_first_write_wins_even_if_it_is_sent_twice(bucket, sends):
    bucket.sends = sends
    assert [files.write("gs://synthetic/a[1]", data, replace=False) for data in (b"1", b"1", b"2")] == [1, 0, 0]
    assert bucket.blobs["a[1]"].download_as_bytes() == b"1"
    files.remove("gs://synthetic/a[1]")
    assert not bucket.blobs


def test_on_gcs_a_lease_excludes_and_fences(bucket):
    folder = f"gs://synthetic/{uuid.uuid4().hex}"
    with CampaignStore(folder).locks.running():
        [(key, held)] = bucket.blobs.items()
    with CampaignStore(folder).locks.running():
        bucket.blobs[key] = held  # as a rival's
        with pytest.raises(InputError, match="lost its lease"):
            files.write(f"{folder}/a", b"", replace=False)
    with pytest.raises(Busy, match="runs out within"), CampaignStore(folder).locks.running():
        pass
