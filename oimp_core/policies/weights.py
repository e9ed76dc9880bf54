"""How a policy weighs the users in an author's old cascades. `Evidence.prior` sums the weights of those not reached."""

from collections.abc import Callable

import numpy as np

from ..ids import Floats, Ints
from ..logs.cascades import Cascades

Weigher = Callable[..., tuple[Ints, Floats]]  # of an author's cascades; that of `fitted` also takes the pool


def shares(cascades: Cascades) -> tuple[Ints, Floats]:
    """p(u): the share of the cascades that hold u."""
    users, counts = np.unique(cascades.users, return_counts=True)
    return users, counts / len(cascades.posts)


def ones(cascades: Cascades) -> tuple[Ints, Floats]:
    users = cascades.support()
    return users, np.ones(len(users))
