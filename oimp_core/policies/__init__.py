"""Policies by name. A policy is a function from `Evidence` to `Scores`, and keeps no state."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

from ..errors import InputError, excerpt
from . import baselines, fitted, gt_ucb, warm
from .evidence import Policy, Weigher, ones, shares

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
WEIGHERS: dict[object, Weigher] = {
    "fitted": fitted.weigh,
    "warm": warm.weigh,
    "max-degree": ones,
    "oracle": shares,
}
WITHOUT_ESTIMATES = ("random", "round-robin", "max-degree")


def weigher_of(policy: str | Policy) -> Weigher | None:
    """A user's own policy gets the plain shares."""
    return WEIGHERS.get(policy) if policy in POLICIES else shares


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
    # A console script does not look in the current folder, as `python` does. Last, so that it can shadow nothing.
    if os.getcwd() not in sys.path and module not in sys.modules and not find_spec(module.partition(".")[0]):
        sys.path.append(os.getcwd())
    try:
        found: Policy = getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"policy {excerpt(policy)}: {error}. Put its module in this folder or on PYTHONPATH."
        ) from None
    if not callable(found):
        raise InputError(
            f"policy {excerpt(policy)} is not a function. Name one that takes Evidence and returns Scores."
        )
    return found
