"""What every model is."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from gridrisk import registry
from gridrisk.mixture.blocks import Mixture, Roster, RowSplit
from gridrisk.mixture.claims import Claims
from gridrisk.mixture.divisible import DivisibleBook
from gridrisk.parameters import Parameters
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import Layout
from gridrisk.risk.request import Request


def _frozen(mapping: dict[Any, Any]) -> frozenset[Any]:
    return frozenset(
        (key, _frozen(each) if isinstance(each, dict) else each) for key, each in mapping.items()
    )


class Model(Parameters):
    """A model of portfolio loss.

    Most are a `MixtureModel`, which every method can solve. Any other needs engines of its own, or else
    overrides `own_methods` and `solve_with`.
    """

    #: Whether `default_count` works, which offers the model under `model/credit`.
    counts_defaults: ClassVar[bool] = False

    def __hash__(self) -> int:
        # Pydantic's own hash fails on a field that holds a mapping.
        values = map(self.__dict__.get, self.__pydantic_fields__)
        return hash(tuple(_frozen(each) if isinstance(each, dict) else each for each in values))

    def own_methods(self) -> tuple[str, ...]:
        """The methods that `solve_with` takes, in the order in which `auto` prefers them."""
        ranked = registry.build("method", "auto").ranked(self, own=False)
        return tuple(engine.method.name for engine in ranked)

    def solve_with(self, method: Any, request: Request) -> LossDistribution:
        """Solve by one of `own_methods`. Unless this is overridden, the method's engine does."""
        return method.check(self, own=False).solve(request)

    def default_count(self) -> tuple["Model", int]:
        """A model whose loss is the share of names that default, and the number of names."""
        raise NotImplementedError

    def extra_layout(self) -> Layout:
        """The outputs that this model adds to the measures."""
        return Layout()

    def extra_outputs(self) -> Mapping[str, Any]:
        """Those of the added outputs that need no solve."""
        return {}

    def row_labels(self) -> Mapping[str, Sequence[str]]:
        """For a model with contributions: each row's "name", and its "sector" if the book has any."""
        return {}

    def row_split(self) -> tuple["Model", RowSplit] | None:
        """For a book whose names have several rows: how those share the losses of which model's names.

        That is this model, or the same names as `Ladders` where the rows share steps.
        """
        return None

    def notes(self) -> tuple[str, ...]:
        """What a run should tell the user once, such as a missing column that a parameter fills."""
        return ()


class MixtureModel(Model):
    """A model whose names are independent given the state. Every method can solve it."""

    @abstractmethod
    def mixture(self) -> Mixture:
        """The whole book. Called more than once a solve, so cache whatever is costly."""

    def own_methods(self) -> tuple[str, ...]:
        return ()

    def unfolded(self) -> "MixtureModel":
        """The same names, where `mixture` folds the factor of a name that is alone in it into its noise."""
        return self

    def for_limit(self) -> "MixtureModel":
        """The model whose groups the large-portfolio limit makes infinite."""
        return self.unfolded()

    def divisible(self) -> DivisibleBook | None:
        """The same book, if its names can be taken apart, in the order of `row_labels`."""
        return None

    def roster(self) -> Roster | None:
        """The names behind `mixture`, where they have names."""
        return None

    def row_labels(self) -> Mapping[str, Sequence[str]]:
        if (roster := self.roster()) is None:
            groups = sum(len(block.counts) for block in self.mixture().blocks)
            return {"name": [f"group {place + 1}" for place in range(groups)]}
        return {"name": roster.names} | ({} if roster.sectors is None else {"sector": roster.sectors})


class ClaimsModel(MixtureModel):
    """A mixture whose debt may be owed to several creditors."""

    @abstractmethod
    def creditor_models(self) -> Mapping[str, MixtureModel]:
        """Where there are several creditors, the model of each one's own loss, on the same variates."""

    @abstractmethod
    def claims(self) -> Claims:
        """The creditors' claims, in the order of `creditor_models`."""

    @abstractmethod
    def joint_bins(self) -> int:
        """The cells along each side of two creditors' joint law."""
