"""Time zones by name. Only names with one meaning are known: CST, IST and BST each stand for several zones."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_HOURS = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "TRT": 3, "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "PKT": 5, "NPT": 5.75, "ICT": 7, "WIB": 7},
    **{"WITA": 8, "WIT": 9, "SGT": 8, "HKT": 8, "PHT": 8, "MYT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5},
    **{"ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "ART": -3, "NST": -3.5, "NDT": -2.5},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
NAMES = "|".join(_HOURS)
PLACE = r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+"  # such as Europe/Berlin


def zone_named(text: str) -> tzinfo | None:
    """For CET, UTC+2, +01:00 or Europe/Berlin."""
    name = text.strip()
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if offset := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])(0?\d|1[0-4]):?([0-5]\d)?", name):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(name) if re.fullmatch(PLACE, name) else None
    except (KeyError, ValueError, OSError):
        return None


def zone_of_header(header: str) -> tzinfo | str | None:
    """The zone in a header such as `Time (CET)` or `time_utc`. An unknown or ambiguous name is returned as text."""
    if found := re.search(rf"{PLACE}|(?i:(UTC|GMT) ?[+-][\d:]+|(?<![a-z])({NAMES})(?![a-z]))", header):
        return zone_named(found[0]) or found[0]
    unclear = re.search(r"(?i:local)|(?<![A-Za-z])[A-Z]{1,3}T(?![A-Za-z])(?<!AT)", header)
    return unclear and unclear[0]
