"""The text of `campaign.toml`, with its comments."""

import json
from collections.abc import Mapping

import msgspec

from ..formats.times import iso
from .endpoints import SOURCES, Source
from .settings import Settings

_TEMPLATE = """\
# An oimp campaign. After the first run, only title, archived, rounds, currency, handles, codes, count, exclude_users,
# [input], [source], [[sink]] and [collect] may be edited. For the rest, use oimp set, pause, resume, add and remove.
version = {version}
name = {name}  # starts the id of each decision
{title}  # for reports and the page
{synthetic}
start = {start}
round_length = {round_length}
grace = {grace}  # how long after its end a round waits for stragglers
{rounds}
seeds_per_round = {seeds_per_round}
{budget}  # for all fees; if no one has a fee, a play costs 1
{currency}
{default_fee}  # for those who have no fee; without it, they are not booked
{max_plays}  # of one influencer
cooldown = {cooldown}  # rounds between two plays of one influencer
{count}  # or comment, like, click, order; by default reposts, or else the one kind in the data
{exclude_users}  # staff and bots, who never count as reach
{stop_below}  # end when no one is expected to reach this many new users

policy = {policy}
{pool}{history_count}fatigue = {fatigue}  # or "inverse", "inverse-sqrt", [1, 0.8, 0.5]

roster = [
{roster}
]
{bench}
[filter]  # a campaign post has any of these; with none, every post of the roster counts
hashtags = {hashtags}
links = {links}
posts = {posts}

[input]  # for tables that need it: columns = {{ post = "Tweet" }}, date_order = "dmy", encoding = "cp1251"
{input}
[source]  # kind is {kinds}
{source}
# Each [[sink]] gets a copy of the records: "folder" (path), "kafka" (brokers, topic), "pubsub" (topic).
{sinks}{collect}"""
_EXAMPLES = {
    "title": "Spring launch",
    "rounds": 30,
    "budget": 5000,
    "currency": "EUR",
    "default_fee": 100,
    "max_plays": 3,
    "exclude_users": "excluded-users.csv",
    "stop_below": 1,
}


def _value(value: object) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items() if item not in (None, [])) + " }"
        )
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON's strings and lists are TOML's, too


def _section(keys: dict[str, object]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in keys.items() if value)


def _collect_section(network: str) -> str:
    return f"\n[collect]  # where oimp collect --campaign asks\nnetwork = {_value(network)}\n"


def render(settings: Settings) -> str:
    plain = msgspec.to_builtins(settings)
    fields = {key: _value(value) for key, value in (plain | plain["filter"]).items()}
    for key, example in _EXAMPLES.items():
        fields[key] = f"# {key} = {_value(example)}" if plain[key] is None else f"{key} = {fields[key]}"
    fields["pool"] = f"pool = {fields['pool']}  # what was fitted on the history\n" if settings.pool else ""
    fields["synthetic"] = "synthetic = true  # no account in its data is real\n" if settings.synthetic else ""
    fields["history_count"] = f"history_count = {fields['history_count']}\n" if settings.history_count else ""
    fields["count"] = f"count = {fields['count']}" if settings.count else '# count = ["repost"]'
    fields["start"] = iso(settings.schedule().start_ms)
    fields["roster"], bench = ("\n".join(f"  {_value(each)}," for each in plain[key]) for key in ("roster", "bench"))
    fields["bench"] = bench and f"bench = [  # other candidates, for oimp add and oimp book\n{bench}\n]\n"
    fields["input"], fields["source"] = _section(plain["input"]), _section(plain["source"])
    fields["sinks"] = "".join(f"\n[[sink]]\n{_section(sink)}" for sink in plain["sink"])
    fields["collect"] = _collect_section(settings.collect.network) if settings.collect.network else ""
    *kinds, last = (f'"{tag}"{_required_keys(kind)}' for tag, kind in SOURCES.items())
    return _TEMPLATE.format(**fields, kinds=f"{', '.join(kinds)} or {last}")


def edited(text: str, values: Mapping[str, object]) -> str:
    """The user's own text and comments, with these keys set. One of a section is spelt like input.encoding."""
    import tomlkit

    document = tomlkit.parse(text)
    for path, value in values.items():
        section, _, key = path.rpartition(".")
        table = document.setdefault(section, tomlkit.table()) if section else document
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    return tomlkit.dumps(document)


def _required_keys(kind: type[Source]) -> str:
    keys = ", ".join(each.name for each in msgspec.structs.fields(kind) if each.required)
    return keys and f" ({keys})"
