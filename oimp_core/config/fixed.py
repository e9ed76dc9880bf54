"""The settings that past results depend on. They are stored at the first run, and may not be edited after it."""

import msgspec

from ..errors import InputError, excerpt
from ..formats.times import iso
from .settings import Settings

_PLAIN = "name seeds_per_round budget stop_below policy fatigue seed shards filter max_plays cooldown pool"
_INSTEAD = {"roster": "pause, resume or add", "fee": "set", "budget": "set", "rounds": "set"}


class FixedSettings(msgspec.Struct):
    version: int
    settings: dict[str, object]
    first_rules_until: int | None = None  # release 0.1 left this and the next out: see store/legacy.py
    exact_names: bool = False


def fixed_values(settings: Settings) -> dict[str, object]:
    """As JSON gives them back."""
    schedule, terms = settings.schedule(), settings.terms()
    fixed = {key: getattr(settings, key) for key in _PLAIN.split()} | {"exact_names": settings.input.exact_names}
    fixed |= {"roster": terms.roster, "fee": terms.fees}
    fixed |= {"start": schedule.start_ms, "round_length": schedule.length_ms, "grace": schedule.grace_ms}
    return msgspec.json.decode(msgspec.json.encode(fixed), type=dict[str, object])


def edit_refused(path: str, key: str, was: object) -> InputError:
    if isinstance(was, int) and key in ("start", "round_length", "grace"):
        was = iso(was) if key == "start" else f"{was / 1000:.15g}s"
    value = "it was not set" if was is None else f"it was {excerpt(was, 300)}"
    instead = f", and use oimp {_INSTEAD[key]}" if key in _INSTEAD else ""
    return InputError(
        f"{path}: {key} was edited after the first run, but the results so far depend on it. "
        f"Undo the edit ({value}){instead}."
    )
