"""What a change does to the settings by which data is read. The intake and the views both follow these."""

from msgspec import UNSET

from ..campaign.records import Change
from ..formats.options import LabelFilter


def labels_after(labels: LabelFilter, change: Change) -> LabelFilter:
    return LabelFilter(
        labels.hashtags if change.hashtags is UNSET else tuple(change.hashtags),
        labels.links if change.links is UNSET else tuple(change.links),
    )


def codes_after(codes: dict[str, list[str]], change: Change) -> dict[str, list[str]]:
    """By influencer."""
    new = [] if change.action == "remove" else (change.joining or change).codes
    return codes if new is UNSET else codes | {change.influencer: new}
