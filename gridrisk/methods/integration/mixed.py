"""What a method makes of one block and one rule."""

from collections.abc import Callable
from typing import NamedTuple

from gridrisk.methods.integration.quadrature import Resolution, Rule
from gridrisk.mixture.blocks import Block
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve


class Mixed(NamedTuple):
    """The law of a loss under each row of a rule's weights."""

    curves: list[LossCurve]
    #: 4 × rows.
    cumulants: Floats
    #: Row 1 again on lattices of twice the step, where lattices approximate.
    coarse: LossCurve | None = None
    #: Doubling the lattices' step changes a measure by at least this many times its error.
    order: int = 1
    #: Every possible loss and its probability under each row, where they were listed one by one.
    outcomes: tuple[Floats, Floats] | None = None


#: What a method does: the law of one block's loss, mixed over a rule's states.
Mixer = Callable[[Block, Rule, Resolution], Mixed]
