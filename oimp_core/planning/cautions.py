"""What a plan must be read with, and what it says of its backtests, its wishes and those whom it leaves out."""

from collections.abc import Iterator, Mapping
from statistics import geometric_mean

from .. import money
from ..campaign.terms import DAY_MS
from ..errors import counted, people
from ..formats.times import iso
from ..selection.roster import name_of
from .plan import Backtest, Plan

MORE_HISTORY = "Give a history that goes further back, as with oimp collect --since 180d."
_THIN_BELOW_POSTS = 6
_WIDE_FROM = 3  # high over low
OLD_FROM_DAYS = 90
_LARGE_MISS = 1.5
_NAMED = 8


def about_the_history(plan: Plan, last_post_ms: int | None, now_ms: int) -> Iterator[str]:
    """These come before all other warnings."""
    if plan.is_unsteady:
        worst = max(plan.backtests, key=_miss, default=None)
        evidence = "Its latest posts did far better or worse than those before them."
        if worst and _miss(worst) > _LARGE_MISS:
            promised = f"would have promised {people(worst.forecast)}, and reached {worst.reach:,}"
            evidence = f"A plan made on {worst.date} {promised}."
        yield (
            f"The history is too unsteady to forecast from. {evidence} Take the figures as a rough guess. If the "
            "history holds a burst of news, leave that out with --since or --until."
        )
    if not plan.has_times:
        yield (
            "The history does not say when its posts came out, so the range leaves out drift: audiences grow and fade. "
            "Expect the range to hold less often than four times in five."
        )
    elif not plan.backtests:
        yield "The history is too short to try a plan on an earlier date, so the range holds only a guess at its drift."
    if last_post_ms and (days := (now_ms - last_post_ms) // DAY_MS) > OLD_FROM_DAYS:
        yield (
            f"The history ended long ago: its last post is of {iso(last_post_ms)[:10]}, {days:,} days back. The range "
            "is for posts that follow right after it. Audiences may have changed since."
        )


def _miss(backtest: Backtest) -> float:
    return max(ratio := (backtest.forecast + 1) / (backtest.reach + 1), 1 / ratio)


def is_thin(plan: Plan) -> bool:
    thin = sum(each.new_people for each in plan.influencers if each.old_posts < _THIN_BELOW_POSTS)
    return thin > plan.reach.expected / 4


def about_the_plan(plan: Plan, lowest_fee: float, dormant: Mapping[str, int]) -> Iterator[str]:
    for each in plan.influencers:
        if not each.old_posts:
            yield f"{plan.label(each.influencer)} has no history to go by, and is taken for an average candidate."
        elif time := dormant.get(each.influencer):
            yield f"{plan.label(each.influencer)} has not posted since {iso(time)[:10]}. Are they still active?"
    if is_thin(plan):
        yield (
            f"The history is thin: much of this plan rests on influencers with fewer than {_THIN_BELOW_POSTS} "
            f"known posts, so take the forecast as a rough guess. {MORE_HISTORY}"
        )
    elif plan.reach.high > _WIDE_FROM * plan.reach.low and not plan.is_unsteady:
        yield (
            "The range is wide, because a few posts decide this plan's reach, or the audiences drift. A longer history "
            "may narrow it, and so may more posts by more influencers."
        )
    if beyond := [each for each in plan.influencers if each.plays > each.old_posts > 0]:
        yield (
            f"For {counted(len(beyond), 'influencer')}, the plan buys more posts than the history holds, and what "
            "the later ones add is extrapolated. A limit on each one's posts (--max-plays) avoids that."
        )
    if (left := money.add(plan.budget, -plan.cost)) >= lowest_fee and left > plan.budget / 20:
        yield (
            f"{money.shown(left, plan.currency)} of the budget is left over: everyone whom it could still pay has "
            "all the posts that they may have, or is unlikely to reach anyone new."
        )


def about_backtests(plan: Plan) -> str:
    """To stand above their table."""
    gain = geometric_mean((each.reach + 1) / (each.reach_of_averages + 1) for each in plan.backtests) - 1
    against = (
        f"{abs(gain):.0%} {'more' if gain > 0 else 'fewer'} people than" if abs(gain) >= 0.005 else "as many people as"
    )
    return (
        "Had you planned on an earlier date, this would have come of the influencers' next posts. These plans reached "
        f"{against} simply buying the highest averages. The forecast above allows for how far they were off."
    )


def about_steering(plan: Plan) -> Iterator[str]:
    for each in plan.wishes:
        name = name_of(each.influencer, each.handle)
        wish = f"Having {counted(each.plays, 'post')} by {name}" if each.plays else f"Leaving out {name}"
        yield f"{wish} costs {f'about {people(each.costs)}' if each.costs else 'nothing'} in reach."
    if before := plan.unedited:
        yield f"Before it was edited, the plan expected {people(before.expected)}."


def about_the_left_out(plan: Plan) -> Iterator[str]:
    for reason, count in plan.left_out_counts.items():
        names = [name_of(each.influencer, each.handle) for each in plan.left_out if each.reason == reason][:_NAMED]
        more = f" and {count - len(names):,} more" if count > len(names) else ""
        yield f"Left out, since {reason}: {', '.join(names)}{more}."
