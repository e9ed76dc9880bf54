"""The method and the formats of oimp, without Beam. What this module names is the public API."""

from .campaign.in_memory import Campaign
from .campaign.records import Decision, Outcome, Step
from .campaign.terms import Schedule, Terms
from .errors import InputError
from .logs.cascades import Cascades
from .policies.evidence import Evidence, Scores

__all__ = [
    "Campaign",
    "Cascades",
    "Decision",
    "Evidence",
    "InputError",
    "Outcome",
    "Schedule",
    "Scores",
    "Step",
    "Terms",
]
