"""A job's graph names the class of each coder by its path, and Dataflow refuses an update in which that has changed."""

from ..store.intake_state import IntakeState as IntakeState

IntakeState.__module__ = __name__
