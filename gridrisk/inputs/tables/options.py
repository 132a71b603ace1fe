"""The options that settle what a table leaves open. This module is light enough to import anywhere."""

import codecs
import datetime
import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gridrisk.errors import InputError
from gridrisk.parameters import Count, Label, Parameters

#: The type of `model.columns`: our name for a column, to its header in the file. `none` ignores a column.
ColumnMap = dict[str, Label | None]


class ReadOptions(Parameters):
    """How to read a table. Each is needed only where the file itself does not tell; an error then names it.

    A model carries these as `read`, and its column map as `columns`. They serve all of the model's files,
    except that `sheet`, `header_row`, `keep` and `skip` apply to its main table alone.
    """

    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = Field(
        None, description="What parts the cells of a text file."
    )
    encoding: Label | None = Field(None, description="The encoding of a text file, such as cp1250.")
    sheet: Label | None = Field(None, description="The name of a workbook's sheet.")
    header_row: Count | None = Field(None, description="The row that holds the headers, counted from 1.")
    percent: str | None = Field(None, description="The columns whose bare numbers are percentages: pd+lgd.")
    fraction: str | None = Field(None, description="The columns whose bare numbers are fractions: pd+lgd.")
    date_order: Literal["day_first", "month_first"] | None = Field(None, description="How 01/02/2024 reads.")
    as_of: Label | None = Field(None, description="The day from which maturity dates count: 2024-12-31.")
    overdue: bool = Field(False, description="Count loans that are past their maturity as due today.")
    keep: str | None = Field(None, description="Keep only these rows: HEADER:VALUE|VALUE;HEADER:VALUE.")
    skip: str | None = Field(None, description="Leave out these rows: HEADER:VALUE|VALUE;HEADER:VALUE.")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(codecs.lookup(name).name)
        except LookupError:
            raise InputError(
                f"{name!r} is no encoding. Use a name such as utf-8, cp1252 or cp1250."
            ) from None
        return name

    @field_validator("as_of", mode="before")
    @classmethod
    def _iso_date(cls, day: Any) -> str | None:
        try:
            return day if day is None else datetime.date.fromisoformat(str(day)).isoformat()
        except ValueError:
            raise InputError(f"{day!r} is no date. Write it like 2024-12-31.") from None

    @field_validator("keep", "skip")
    @classmethod
    def _well_formed_filter(cls, text: str | None) -> str | None:
        row_conditions(text)
        return text

    @model_validator(mode="after")
    def _one_scale_each(self) -> Self:
        percentages = {name.casefold() for name in listed_columns(self.percent)}
        for name in listed_columns(self.fraction):
            if name.casefold() in percentages:
                raise InputError(f"{name} is in both percent and fraction. Remove it from one.")
        return self

    def hint(self, option: str, value: object) -> str:
        """What a user types to set an option, for messages. The option `columns.NAME` is the column map."""
        return f"model.{option}={value}" if option.startswith("columns.") else f"model.read.{option}={value}"

    def hint_to_add(self, option: str, *names: str) -> str:
        """What a user types to add columns to those that `percent` or `fraction` lists."""
        return self.hint(option, "+".join([*listed_columns(getattr(self, option)), *names]))

    def for_side_table(self) -> "ReadOptions":
        """These options without those that pick the main table's rows."""
        return self.replace(sheet=None, header_row=None, keep=None, skip=None)


def listed_columns(text: str | None) -> list[str]:
    """The names in a value of `percent` or `fraction`."""
    return [name.strip() for name in re.split("[+,;]", text or "") if name.strip()]


def row_conditions(text: str | None) -> list[tuple[str, list[str]]]:
    """The headers in a value of `keep` or `skip`, each with its values."""
    conditions = []
    for condition in filter(str.strip, (text or "").split(";")):
        parts = re.split("[:=]", condition, maxsplit=1)
        if len(parts) != 2 or not parts[0].strip():
            raise InputError(f"{condition!r} picks no rows. Write HEADER:VALUE, such as Type:Bond|Loan.")
        conditions.append((parts[0].strip(), [value.strip() for value in parts[1].split("|")]))
    return conditions
