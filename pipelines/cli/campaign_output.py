"""Prints the results of the actions on a live campaign."""

from collections.abc import Iterable

from oimp_core import money
from oimp_core.campaign.forecast import NO_FORECAST_YET
from oimp_core.campaign.records import Booking
from oimp_core.errors import InputError, counted, people
from oimp_core.formats.kinds import acted, parse_kinds
from oimp_core.selection.roster import label
from oimp_core.store.campaign import SETTINGS
from oimp_core.views.narration import STOPPED, Effect, LogEntry, Narrator
from oimp_core.views.reasons import why_asked
from oimp_core.views.status import Standing, Status, filter_line, money_line

from ..actions.campaign import CampaignRequest, Purged, Undone
from ..actions.init import InitRequest, NewCampaign
from ..actions.posts import Posts
from ..actions.running import RunRequest, Runs
from .terminal import say, say_json, say_table, warn

_SHOWN = 10


def show_new_campaign(new: NewCampaign, request: InitRequest) -> None:
    settings, folder = new.settings, request.folder
    fees = sorted(member.fee for member in settings.members if member.fee)
    narrator = Narrator({str(m.id): m.handle for m in settings.members if m.handle}, settings.currency, bool(fees))
    span = f", at {' to '.join(dict.fromkeys(map(narrator.amount, (fees[0], fees[-1]))))} a post" if fees else ""
    say(f"Wrote {folder}/{SETTINGS}, with {counted(len(settings.roster), 'influencer')}{span}.")
    if settings.exclude_users:
        say(f"{new.excluded:,} users never count as reach.")
    if settings.bench:
        say(f"On the bench, for oimp add and oimp book: {counted(len(settings.bench), 'other candidate')}.")
    if line := filter_line(settings.filter, parse_kinds(settings.count), has_fees=bool(fees or settings.default_fee)):
        say(line)
    say(*narrator.records([new.decision]))
    fill = f"run oimp collect --campaign {folder}" if settings.collect.network else f"put exports in {folder}/inbox"
    say(f"Next: {'' if request.source else f'{fill}, and '}run oimp run {folder}")


def show_effect(effect: Effect, *, is_brief: bool = False) -> None:
    if effect.is_dry_run:
        say("A dry run, which wrote nothing. This is what would happen:")
        _say_indented(effect.lines() + ([] if is_brief else effect.remarks))
        if effect.posts:
            _say_posts(Posts(effect.posts, effect.status.currency, effect.status.has_fees))
        say(effect.conclusion())
        for warning in effect.input_warnings:
            warn(warning)
        return
    for line in (effect.money_lines() if is_brief else effect.lines()) + effect.remarks:
        say(line)
    if effect.problem:
        raise InputError(effect.problem)
    if effect.is_stopped:
        warn(STOPPED)
    if not (effect.is_left_to_job or (effect.change and effect.change.action in ("pause", "resume", "add"))):
        _say_headline(effect.status)


def show_close(effect: Effect) -> None:
    return show_effect(effect, is_brief=True) if effect.change else say(*effect.remarks)


def show_runs(runs: Runs, request: RunRequest) -> None:
    count = len(runs.effects) + len(runs.failed)
    if request.detach and runs.effects and not request.dry_run:
        say(f"The job is submitted, and runs on. Follow it with oimp status {min(runs.effects)}")
    for name, effect in runs.effects.items() if request.dry_run or not request.detach else ():
        if count > 1:
            say(f"== {name}")
        show_effect(effect, is_brief=True)
    if runs.failed:
        raise InputError(
            f"{len(runs.failed)} of {count} campaigns had trouble, as told above: {', '.join(runs.failed)}"
        )


def show_steps(entries: list[LogEntry], json: bool) -> None:
    if json:
        return say_json({"steps": entries})
    for entry in entries:
        say(f"Step {entry.number}, {entry.time}" if entry.number else "Start")
        _say_indented(entry.lines)


def show_undone(undone: Undone, request: CampaignRequest) -> None:
    say(undone.heading())
    _say_indented(undone.step.lines if undone.step else ())
    if undone.step and not undone.is_dry_run:
        exports = f", with {', '.join(undone.exports)} from the inbox" if undone.exports else ""
        say(f"Its files are in {request.folder.rstrip('/')}/{undone.folder}{exports}.")
    if undone.status:
        _say_headline(undone.status)


def show_purged(purged: Purged) -> None:
    verb = "This would delete" if purged.is_dry_run else "Deleted"
    say(f"{verb} {counted(len(purged.deleted), 'file')}{':' if purged.deleted else '.'}")
    _say_indented(purged.deleted)
    for name in purged.kept:
        warn(f"{name} is kept, since it has not been read to its end. Use oimp take, or delete it yourself.")
    if purged.outside:
        warn(f"{purged.outside} is outside the campaign's folder, so the files there are left for you to delete.")


def show_posts(found: Posts, json: bool) -> None:
    if json:
        return say_json({"posts": found.posts, "currency": found.currency})
    return _say_posts(found) if found.posts else say("No post by anyone on the roster has been read yet.")


def _say_posts(found: Posts) -> None:
    has_links = any(each.link for each in found.posts)
    rows = [
        (
            each.post,
            label(each.influencer, each.handle) if each.influencer else "",
            (each.time or "")[:16].replace("T", " ") or (f"round {each.round}" if each.round else ""),
            each.state,
            *[each.link or ""] * has_links,
            "" if each.people is None else each.people,
            *[money.shown(each.paid, found.currency) if each.paid else ""] * found.has_fees,
        )
        for each in found.posts
    ]
    header = ("post", "influencer", "time (UTC)", "state", *["link"] * has_links, "people", *["paid"] * found.has_fees)
    say_table(header, rows, text_columns=4 + has_links)


def show_report(path: str) -> None:
    say(f"Wrote {path}")


def _say_indented(lines: Iterable[str]) -> None:
    for line in lines:
        say(f"  {line}")


def show_status(found: Status, json: bool) -> None:
    if json:
        return say_json(found)
    _say_headline(found)
    if ahead := found.forecast:
        say(
            f"After {counted(ahead.more_rounds, 'more round')}, expect about {ahead.reach:,}. "
            f"Four campaigns in five get to between {ahead.low:,} and {ahead.high:,}."
        )
    elif not found.ended:
        say(NO_FORECAST_YET)
    if not found.ended and (line := filter_line(found.filter, found.counted, has_fees=found.has_fees)):
        say(line)
    say()
    has_fees = found.has_fees
    ranked = sorted(found.influencers, key=lambda standing: -(standing.estimate or 0))
    rows = [
        (
            label(each.influencer, found.handles.get(each.influencer)),
            each.state,
            *([_fee(found, each.influencer)] if has_fees else []),
            each.posts,
            each.new_users,
            *_sales(found, each),
            "untried" if each.estimate is None else f"{each.estimate:,.1f}",
        )
        for each in ranked
    ]
    people_columns = ["new people"] if found.revenue is None else ["new customers", "revenue", "cost per customer"]
    say_table(
        ("influencer", "state", *["fee"] * has_fees, "posts", *people_columns, "expected from the next"),
        rows,
        text_columns=2,
    )
    say()
    if found.records and found.never_seen:
        say(f"Never seen in the data: {', '.join(label(who, found.handles.get(who)) for who in found.never_seen)}")
    if bench := [f"{label(who, found.handles.get(who))}{_for(found, fee)}" for who, fee in found.bench.items()]:
        say(
            f"On the bench: {', '.join(bench[:_SHOWN])}" + f", and {len(bench) - _SHOWN:,} more" * (len(bench) > _SHOWN)
        )
    for change in found.coming_changes:
        who = label(change.influencer, found.handles.get(change.influencer))
        say(f"From round {change.round}: {change.action} {who}")
    counts = {"late": found.late, "rejected": found.rejected, "unattributed": found.unattributed} | found.uncounted
    counts |= {"by_excluded_users": found.excluded} if found.excluded else {}
    say(f"Records: {found.records:,}; " + ", ".join(f"{name.replace('_', ' ')}: {n:,}" for name, n in counts.items()))


def _say_headline(found: Status) -> None:
    if found.ended:
        say(f"The campaign has ended: {found.ended}.")
    else:
        of_all = f" of {found.rounds:,}" if found.rounds else ""
        say(f"Round {found.round}{of_all} covers posts from {found.opens_at}, and closes at {found.closes_at}.")
        if found.event_time:
            say(f"The data has come up to {found.event_time}.")
        booked = {booking.influencer: booking for booking in found.bookings if booking.round == found.round}
        for seed in found.seeds:
            booking = booked[seed.influencer]
            say(f"Ask {_named(found, booking)}: {why_asked(found, booking)}.")
        if not found.is_filled:
            say("Ask no one: no one is free in this round whom the rest of the budget can pay.")
    for booking in (each for each in found.bookings if each.round != found.round):
        say(f"Still open from round {booking.round}: {_named(found, booking)}, if their post turns up.")
    for who, fee in money.sums((each.influencer, each.fee) for each in found.reserved).items():
        later = counted(sum(each.influencer == who for each in found.reserved), "more post")
        say(f"Still to be booked: {later} of the package of {label(who, found.handles.get(who))}{_for(found, fee)}.")
    if found.ended and found.bookings:
        say("Once the last export is in, oimp close pays what was posted, and lets the rest lapse.")
    say(f"Reach so far: {people(found.reach)} who {acted(found.counted)}. {money_line(found)}".strip())
    if found.revenue is not None:
        say(f"Revenue so far: {money.shown(found.revenue, found.revenue_currency)}.")
    for warning in found.warnings:
        warn(warning)
    if found.rejected:
        warn(f"Rejected records: {found.rejected:,}. They are listed in the campaign's folder rejected/.")


def _named(found: Status, booking: Booking) -> str:
    fee = f" for {money.shown(booking.fee, found.currency)}" if found.has_fees or booking.fee != 1 else ""
    return label(booking.influencer, found.handles.get(booking.influencer)) + fee


def _for(found: Status, fee: float | None) -> str:
    return f" for {money.shown(fee, found.currency)}" if fee else ""


def _sales(found: Status, member: Standing) -> list[str]:
    if member.revenue is None:
        return []
    cost = "" if member.cost_per_customer is None else money.shown(member.cost_per_customer, found.currency)
    return [money.shown(member.revenue, found.revenue_currency), cost]


def _fee(found: Status, influencer: str) -> str:
    return money.shown(fee, found.currency) if (fee := found.fees.get(influencer)) else "none"
