"""The steps of a live job, as a runner fuses them."""

import re

READ, INTAKE, ASSEMBLE, COUNT, DECIDE, REST = STEPS = "read", "intake", "assemble", "count", "decide", "the rest"
WITH_ONE_WORKER = INTAKE, ASSEMBLE, DECIDE
# A fused stage also holds the next one's keying, so the order matters.
_SIGNS = {
    READ: r"ReadFromKafka|Batches/Parse|Readers/Read|Readers/\{Spread, Read",
    INTAKE: r"SiftRecords|Source",
    ASSEMBLE: r"AssembleRounds",
    COUNT: r"CountHapaxes",
    DECIDE: r"ChooseSeeds",
}


def step_of(names: str) -> str:
    """From the names of a stage's transforms, or from the name of Flink's thread for it."""
    return next((step for step, signs in _SIGNS.items() if re.search(signs, names)), REST)
