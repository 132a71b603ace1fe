"""What a calibration can be asked."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from gridrisk.errors import InputError
from gridrisk.inputs.readers.timelines import months_spanned
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ColumnMap, ReadOptions
from gridrisk.parameters import Count, Label, ParameterError, Parameters, Positive


class KeywordOptions(ReadOptions):
    """Reading options whose messages name the keywords of `calibrate`."""

    def hint(self, option: str, value: object) -> str:
        if option.startswith("columns."):
            return f"columns={{{option.removeprefix('columns.')!r}: {value!r}}}"
        return f"{option}={value!r}"


class FlagOptions(ReadOptions):
    """Reading options whose messages name the flags of the command."""

    def hint(self, option: str, value: object) -> str:
        if option.startswith("columns."):
            return f"--column {option.removeprefix('columns.')}={value}"
        return f"--{option.replace('_', '-')}" + ("" if value is True else f" {value}")


class Settings(Parameters):
    """What every kind of calibration takes."""

    confidence: float = Field(0.95, ge=0.5, le=0.9999, description="The level of the intervals.")
    periods_per_year: Positive | None = Field(None, description="How many rows make a year.")
    columns: ColumnMap = Field(default_factory=dict)
    read: ReadOptions = Field(default_factory=KeywordOptions)


class DefaultsSettings(Settings):
    """The options of `calibrate defaults`."""

    name = "defaults"
    macro: Annotated[tuple[str, ...], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = ()
    model: Literal["gaussian_copula", "multi_period"] = "gaussian_copula"
    macro_file: InputFile | None = Field(None, description="The macro variables, with their dates.")
    macro_scenario: Label | None = Field(None, description="Which of the macro file's rows are history.")
    annualised: bool = Field(False, description="Whether the rates are yearly ones, whatever the periods.")
    start: Label | None = None
    end: Label | None = None

    @field_validator("start", "end", mode="before")
    @classmethod
    def _period(cls, period: Any) -> Any:
        if period is not None:
            months_spanned(period := str(period))
        return period

    @model_validator(mode="after")
    def _link_options(self) -> Self:
        for name in ("macro_file", "macro_scenario", "annualised"):
            if getattr(self, name) and self.model != "multi_period":
                fix = self.read.hint("model", "multi_period")
                raise ParameterError(name, f"is for the fit of a link to a macro path. Add {fix}.")
        if self.macro_scenario and not self.macro_file:
            raise ParameterError("macro_scenario", f"needs {self.read.hint('macro_file', 'FILE')}.")
        return self


class PricesSettings(Settings):
    """The options of `calibrate prices`."""

    name = "prices"
    interval: Count = Field(1, description="The rows over which a return is taken.")
    start: str | None = None
    end: str | None = None
    window: Count | None = Field(None, description="The rows of the rolling window.")
    drop_splits: bool = False
    model: Literal["ensemble", "jump_diffusion"] = "ensemble"

    @field_validator("start", "end", mode="before")
    @classmethod
    def _year_month_or_day(cls, day: Any) -> Any:
        text = str(day)[:10] if isinstance(day, int | datetime.date) else day
        if not isinstance(text, str):
            return text
        try:
            if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
                raise ValueError
            # A year or a month is checked by its first day.
            datetime.date.fromisoformat(f"{text}-01-01"[:10])
        except ValueError:
            raise InputError(f"{text!r} is no date. Write it like 2008, 2008-09 or 2008-09-15.") from None
        return text
