"""Several creditors' claims on one set of names: what a model tells of how their losses hang together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridrisk.mixture.blocks import Mixture
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics.arrays import Floats, Ints

#: The losses l of a name at which a creditor's loss on it begins and is total; in between it is linear.
Layer = tuple[float, float]
WHOLE_DEBT: Layer = (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Claims:
    """Who holds what of a mixture. Two creditors' layers are the same, or one begins where the other ends."""

    #: All debt together.
    mixture: Mixture
    layers: tuple[Layer, ...]
    #: For each block, the share of each creditor's exposure in each group of one copy: G × creditors.
    shares: tuple[Floats, ...]
    #: From a block's index, a layer and some of its groups to the `given` of that layer's loss on them.
    #: These laws have `sample_given_partial_loss`: like `sample_given_loss`, but given 0 < l < 1.
    layered: Callable[[int, Layer, Ints], Callable[[Floats], NameLaw]]
    #: The cells along each side of the joint law and the copula.
    bins: int

    def of_creditor(self, creditor: int) -> Mixture:
        """One creditor's own loss, on the shared variates of the whole."""
        blocks = []
        for index, (block, shares) in enumerate(zip(self.mixture.blocks, self.shares, strict=True)):
            if len(held := np.flatnonzero(shares[:, creditor])):
                given = self.layered(index, self.layers[creditor], held)
                blocks.append(
                    replace(block, counts=block.counts[held], exposure=shares[held, creditor], given=given)
                )
        return replace(self.mixture, blocks=tuple(blocks))

    def by_layer(self, block: int) -> tuple[list[Callable[[Floats], NameLaw]], list[Floats]]:
        """For each distinct layer from the lowest up, a block's `given` and the `shares` that lie in it."""
        layers, shares = sorted(set(self.layers)), self.shares[block]
        given = [self.layered(block, layer, np.arange(len(shares))) for layer in layers]
        return given, [shares * [own == layer for own in self.layers] for layer in layers]

    def infinitely_fine(self) -> "Claims":
        """The same claims on infinitely many names in every group."""
        return replace(self, mixture=self.mixture.infinitely_fine())
