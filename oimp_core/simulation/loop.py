"""A whole campaign on logged cascades, in a plain loop."""

from collections.abc import Sequence

from ..campaign.bandit import Bandit
from ..campaign.ledger import Delta, KeyedLedger, split_play
from ..campaign.terms import Terms
from ..logs.cascades import Cascades
from .replay import draw


def play_out(cascades: Sequence[Cascades], terms: Terms) -> list[int]:
    """The reach after each round. The decisions are those of the streaming graph."""
    bandit, ledger, reach = Bandit(terms), KeyedLedger(), []
    bandit.choose()
    while not bandit.state.ended:
        delta, seeds = Delta(), sorted(bandit.state.seeds)
        for position in seeds:
            play = bandit.open_play(position)
            ledger.record(play, draw(cascades[position], split_play(play)[1], terms)[1], delta)
        bandit.close_round(seeds, delta)
        bandit.choose()
        reach.append(bandit.state.tally.reach)
    return reach
