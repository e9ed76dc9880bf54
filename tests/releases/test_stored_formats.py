"""What a release stored must open in every later one. Never regenerate a file under `stored/`: add a migration."""

import base64

import msgspec
import numpy as np
import pytest

from oimp_core import InputError, wire
from oimp_core.campaign.bandit import BanditState
from oimp_core.campaign.held import Parcel
from oimp_core.campaign.ledger import Entry
from oimp_core.campaign.messages import Batch, ShardDelta, Slice
from oimp_core.campaign.rounds import PostEntry, RoundsState
from oimp_core.ids import key_of, shard_of
from oimp_pipelines.streaming.barrier import Turns
from tests.releases.frozen import holds, load, unpack
from tests.story import drop, records, rows

# Synthetic, and written by format version 1: a live campaign, an ingest folder, and a value of each kind of state.
STORED = load("version-1.json")
KINDS = {
    kind.__name__: kind
    for kind in (BanditState, Batch, Entry, Parcel, PostEntry, RoundsState, ShardDelta, Slice, Turns)
}


@pytest.fixture
def stored(tmp_path):
    return unpack({name: {"base64": content} for name, content in STORED["files"].items()}, tmp_path)


def test_a_stored_campaign_gives_its_records_again_and_goes_on(oimp, stored):
    folder = stored / "campaign"
    issued = records(folder, "outcomes")
    for path in folder.glob("outcomes/*"):
        path.unlink()
    (folder / "inbox").mkdir()
    drop(folder, "more", rows((1, "a", "one more", 60), (9, 99, "", 73)))
    oimp("run", folder, "--until-idle")
    *again, new = records(folder, "outcomes")
    assert [{key: each[key] for key in old} for each, old in zip(again, issued, strict=True)] == issued
    assert new["reach"] == issued[-1]["reach"] + 2  # one was waiting in the journal


def test_a_stored_ingest_opens(oimp, stored):
    assert oimp("influencers", stored / "log", "-k", 2, "--min-posts", 1, "--json").json["covered"] == 4


@pytest.mark.parametrize("name", KINDS)
def test_checkpointed_state_decodes_whole(name):
    content = base64.b64decode(STORED["state"][name])
    again = wire.encode(wire.decode(content, KINDS[name]))
    new, old = (msgspec.msgpack.decode(each[1:]) for each in (again, content))
    assert holds(new[: len(old)] if isinstance(old, list) else new, old)  # fields without names are added at the end
    with pytest.raises(InputError, match="Upgrade oimp"):
        wire.decode(b"\x02" + content[1:], KINDS[name])


def test_keys_and_shards_have_not_moved():
    keys = [key_of(text) for text in STORED["keys"]]
    assert [[key, shard] for key, shard in zip(keys, shard_of(np.array(keys), 16).tolist(), strict=True)] == list(
        STORED["keys"].values()
    )
