"""What a run tells the user once about a model's inputs, worded alike for every model."""

from collections.abc import Iterator

from gridrisk.models.base import Model


class Notes:
    """The notes on one model, in order and without repeats."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._texts: dict[str, None] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def add(self, *texts: str) -> None:
        """Note some sentences."""
        self._texts |= dict.fromkeys(texts)

    def no_effect(self, key: str, reason: str) -> None:
        """Note that a parameter does nothing, if the user set it."""
        if key in self._model.model_fields_set:
            self.add(f"model.{key} has no effect, as {reason}.")

    def stands_in(self, key: str, table: str, column: str = "") -> None:
        """Note that a parameter stands in for a table's missing column, by default the one of its name."""
        value = getattr(self._model, key)
        shown = f"{value:g}" if isinstance(value, float) else value
        self.add(f"{table} has no column {column or key}, so all have model.{key}={shown}.")
