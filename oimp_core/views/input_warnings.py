"""What a campaign's user should know about the data that it has read."""

from collections.abc import Iterator

from ..errors import Message, counted
from ..formats.events import NeedsOption
from ..formats.kinds import CODES, listed, mismatch, parse_kinds, plural
from ..formats.times import iso
from ..logs.verdict import unused_columns
from ..store.intake_state import MAX_STEP_ROUNDS
from .state import CampaignState


def counted_kinds(state: CampaignState) -> list[str]:
    kinds = {*state.intake.counted, *state.intake.kinds_to_count(parse_kinds(state.settings.count))}
    return [kind for kind in CODES if kind in kinds]


def _about_reading(state: CampaignState) -> Iterator[str]:
    intake, summary, settings = state.intake, state.intake.summary, state.settings
    now = intake.kinds_to_count(chosen := parse_kinds(settings.count))
    others = {kind: count for kind, count in summary.kinds.items() if kind not in now}
    has_codes = any(state.codes.values()) and {"order", "click"} & {*now}  # so other exports show only the posts
    if others and not has_codes and (summary.kinds.keys().isdisjoint(now) or (not chosen and "repost" in others)):
        yield (
            f"The campaign counts {plural(now)}, so the data's {listed(others)} add no reach. To change that for "
            "data that is read from now on, set count in campaign.toml. If a file's kind was mistaken, undo its step, "
            f"and take it again with --columns kind={now[0]}."
        )
    if settings.history_count and {*settings.history_count} != {*counted_kinds(state)}:
        yield mismatch(settings.history_count, counted_kinds(state))
    if not (intake.retweets or has_codes):
        yield from (str(NeedsOption.asking(each)) for each in summary.questions if each.header)
    if settings.input.rules >= 3 and intake.has_spelt_users and "user" in summary.handles:
        yield (
            "Some files name people with an @, and earlier ones did not. Someone whose name has capitals may so have "
            "counted twice. To read all names as handles, set handles = true under [input] in campaign.toml."
        )
    if settings.input.rules >= 3 and (unused := unused_columns(summary, settings.read_options())):
        yield f"The columns under [input] in campaign.toml have not all been used: so far, {unused}."


def reading_notes(state: CampaignState) -> list[str]:
    """On how files were read. Unlike the other warnings, they ask for nothing, and stay true."""
    return list(map(str, state.intake.summary.notes))


def input_warnings(state: CampaignState) -> list[str]:
    intake, summary, outcomes = state.intake, state.intake.summary, state.outcomes
    warnings = [*intake.faults, *map(str, summary.damage + summary.skipped), *reading_notes(state)]
    warnings += _about_reading(state)
    if stream := intake.jetstream_cursor():
        warnings += map(str, stream.gaps)
    for name, cursor in intake.file_cursors():
        if cursor.skipped:
            warnings.append(f"{name} was skipped: {cursor.skipped}.")
        elif cursor.cut:
            warnings.append(
                f"{name} may be unfinished, so its last record is not counted yet, and rounds wait for it. If the "
                "file is complete, close the round, or run again once the file has not changed for a minute."
            )
    if intake.clock.doubted:
        text = (
            "Some records are dated {} or later, which is too far ahead: in the future, or more than {} rounds after "
            "the other records. Such a date may be a mistake, like a mistyped year, so it does not close any round. "
            "If the dates are right, use {oimp close}."
        )
        warnings.append(Message(text, iso(intake.clock.doubted[0][0]), MAX_STEP_ROUNDS))
    if intake.typed_retweets and not intake.retweets and not summary.alarms:
        warnings.insert(
            0,
            'Some texts look like retweets ("RT @"), but no record so far says which post was retweeted, so they add '
            "no reach. Export the data again with the id of the retweeted post.",
        )
    if intake.untimed:
        warnings.append(
            f"The date and time are missing from {counted(intake.untimed, 'record')}. Such a record counts for the "
            "round that was open when it was read."
        )
    if summary.formats.keys() & {"orders", "clicks"} and not intake.kept:
        text = "Nothing in the data so far has a code of the roster. Check the codes, and mend them with {oimp set}."
        warnings.append(Message(text))
    elif summary.records and not intake.kept:
        warnings.append(
            "None of the data so far is about a post by an influencer on the roster. Check that the roster's ids "
            "match the authors in the data."
        )
    elif (
        outcomes
        and outcomes[-1].uncounted.get("not_campaign_posts")
        and not (state.deliveries.posts or state.deliveries.seen)
    ):
        warnings.append(
            Message(
                "Influencers on the roster have posted, but none of their posts counts, because none matches the "
                "campaign's hashtags, links or posts. {oimp posts} lists them, and {oimp posted} makes one count."
            )
        )
    return warnings
