"""Policies by name. A policy is a function from `Evidence` to `Scores`, and keeps no state."""

from importlib import import_module

from ..errors import InputError, excerpt
from . import baselines, fitted, gt_ucb, warm, weights
from .evidence import Policy

POLICIES: dict[str, Policy] = {
    "gt-ucb": gt_ucb.gt_ucb,
    "fat-gt-ucb": gt_ucb.fat_gt_ucb,
    "fitted": fitted.fitted,
    "warm": warm.warm,
    "random": baselines.random,
    "round-robin": baselines.round_robin,
    "max-degree": baselines.max_degree,
    "oracle": baselines.oracle,
}
WEIGHERS: dict[object, weights.Weigher] = {
    "fitted": fitted.weigh,
    "warm": warm.weigh,
    "max-degree": weights.ones,
    "oracle": weights.shares,
}
WITHOUT_ESTIMATES = ("random", "round-robin", "max-degree")


def weigher_of(policy: str | Policy) -> weights.Weigher | None:
    """A user's own policy gets the plain shares."""
    return WEIGHERS.get(policy) if policy in POLICIES else weights.shares


def find_policy(policy: str | Policy) -> Policy:
    """Resolve a built-in's name or a user's `module:function`."""
    if not isinstance(policy, str):
        return policy
    if policy in POLICIES:
        return POLICIES[policy]
    module, _, name = policy.partition(":")
    if not module or not name or module.startswith("."):
        raise InputError(
            f"policy {excerpt(policy)} is unknown. Use {', '.join(POLICIES)}, or your own module:function."
        )
    try:
        found: Policy = getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"policy {excerpt(policy)}: {error}. Install its module, or put it on PYTHONPATH.") from None
    if not callable(found):
        raise InputError(
            f"policy {excerpt(policy)} is not a function. Name one that takes Evidence and returns Scores."
        )
    return found
