"""A loan's labels, and the two that have a meaning of their own: its group and its asset class."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridrisk.inputs.readers.books import require_agreement
from gridrisk.inputs.tables.cells import is_placeholder, quoted, some
from gridrisk.inputs.tables.columns import Column, first_rows
from gridrisk.inputs.tables.headers import header_key
from gridrisk.inputs.tables.table import InputTable
from gridrisk.numerics.arrays import Ints
from gridrisk.portfolio.books import Labels
from gridrisk.portfolio.irb import ASSET_CLASSES
from gridrisk.portfolio.labels import LabelColumn, find_labels


class TapeLabels:
    """Finds a column by our name for it or by its header, and reads it as labels once."""

    def __init__(self, table: InputTable, found: Mapping[str, Column], own: Mapping[str, Labels]) -> None:
        """`own` are the labels that every book has, whether or not it has their columns."""
        self._table, self._found, self._own = table, found, own
        self._read: dict[str, LabelColumn] = {}

    def __call__(self, name: str) -> LabelColumn:
        if name not in self._read:
            self._read[name] = self._label_column(name)
        return self._read[name]

    def _label_column(self, name: str) -> LabelColumn:
        # A header "group" or "name" that plays no such part is still what its user means.
        if name in self._own and (name in self._found or name not in map(header_key, self._table.headers)):
            return LabelColumn.of(name, self._table.label, self._own[name])
        if (column := self._found.get(name)) is None:
            column = self._table.column(name)
            column.require_intact("a label")
        return LabelColumn.of(name, self._table.label, column.text(gaps=True))


def connected_groups(column: Column | None, obligor: Ints, obligor_name: Labels) -> tuple[Ints, Labels]:
    """Each row's group, numbered in order of appearance, and each group's name.

    An obligor without a parent is a group of its own. One of its rows is enough to name the parent.
    """
    if column is None:
        return obligor, obligor_name
    parents, parent = column.labels(gaps=True)
    named = np.flatnonzero(parent >= 0)
    if places := named.tolist():
        # This refuses ids that have lost their last digits.
        cells, rows = [column.cells[at] for at in places], [column.rows[at] for at in places]
        replace(column, cells=cells, rows=rows).names()
    first = np.full(len(obligor_name), len(obligor))
    np.minimum.at(first, obligor[named], named)
    has_parent = first[obligor] < len(obligor)
    told_in = np.where(has_parent, first[obligor], np.arange(len(obligor)))
    parent = np.where(parent < 0, parent[told_in], parent)
    require_agreement(column, parent, told_in, obligor_name[obligor])
    keys = np.where(has_parent, parent, len(parents) + obligor)
    starts = np.sort(first_rows(keys))
    group = np.zeros(keys.max() + 1, int)
    group[keys[starts]] = np.arange(len(starts))
    return group[keys], np.concatenate([np.array(parents, dtype=object), obligor_name])[keys[starts]]


def group_notes(column: Column | None, obligor_name: Labels, obligor: Ints) -> list[str]:
    """A parent that borrows too often has an empty cell, or its own parent there."""
    if column is None:
        return []
    parents, parent = column.labels(gaps=True)
    own = np.full(len(obligor_name), -1)
    np.maximum.at(own, obligor, parent)
    heads = find_labels(obligor_name.tolist(), parents)
    outside = [name for name, at in zip(obligor_name, own, strict=True) if heads.get(name, at) != at]
    if not outside:
        return []
    return [
        f"{column.grid.label}: the column {quoted(column.header)} names obligors that are not in their own "
        f"group: {some(outside)}. If they belong to it, give all its rows one ultimate parent."
    ]


def asset_classes(column: Column) -> Ints:
    """Each row's place in `ASSET_CLASSES`. An empty cell is a corporate."""
    column.require_intact("an asset class")
    labels, index = column.groups(gaps=True)
    known = {header_key(name): place for place, name in enumerate(ASSET_CLASSES)}
    places = np.array([0 if is_placeholder(each) else known.get(header_key(each), -1) for each in labels])
    column.require(
        places[index] >= 0,
        f"is no asset class. Write one of {', '.join(ASSET_CLASSES)}, or to count all rows as corporate, "
        f"set {column.options.hint('columns.asset_class', 'none')}.",
    )
    return places[index]
