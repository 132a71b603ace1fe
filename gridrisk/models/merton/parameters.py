"""The parameters of the Merton model."""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field, SerializeAsAny, field_validator

from gridrisk import registry
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ColumnMap, ReadOptions
from gridrisk.models.base import ClaimsModel
from gridrisk.models.merton.creditors import Creditors, Single
from gridrisk.parameters import (
    Count,
    CountOrInfinite,
    Fraction,
    Integer,
    Label,
    NonNegative,
    Positive,
    PositiveOrInfinite,
    Real,
)


class MertonParameters(ClaimsModel):
    """What a user sets, from which `Firms` are made."""

    groups: ClassVar[dict[str, tuple[str, str]]] = {"creditors": ("model/creditors", "single")}
    #: Whether the factor of a firm that is alone in its branch may count as its own noise.
    folds_lone_firms: ClassVar[bool] = True

    size: CountOrInfinite = Field(1000, description="The number of equal firms K, where there is no book.")
    horizon: Positive = Field(1.0, description="The maturity T of the debt, in years.")
    drift: Real = Field(0.05, description="The yearly drift μ of the assets between jumps.")
    volatility: Positive = Field(0.15, description="The yearly volatility σ of the assets.")
    leverage: Positive = Field(0.75, description="The face value of the debt over today's asset value.")
    correlation: Fraction = Field(0.3, description="The mean asset correlation c within a branch.")
    fluctuation: PositiveOrInfinite = Field(
        math.inf, description="N: the smaller, the more the covariances fluctuate; inf is a steady market."
    )
    branches: Count = Field(1, le=10**6, description="The number of independent branches or markets.")
    branch_share: Fraction = Field(1.0, description="The share of firms in a branch; the rest have c = 0.")
    branch_correlation: dict[Label, Fraction] = Field(
        default_factory=dict, description="One branch's own correlation, as in branch_correlation.2=0.5."
    )
    jump_intensity: NonNegative = Field(0.01, description="The number of jumps λ that a firm expects a year.")
    jump_mean: Real = Field(-0.4, gt=-1, le=10, description="The mean of a jump Λ; -0.4 is a fall of 40%.")
    jump_std: NonNegative = Field(0.3, le=10, description="The standard deviation of Λ; 1 + Λ is lognormal.")
    jump_effect: Literal["proportional", "log"] = Field(
        "proportional", description="Whether a jump takes V to V·(1 + Λ), or to V·exp(Λ)."
    )
    jump_coupling: Literal["independent", "branch"] = Field(
        "independent", description="Whether jumps are each firm's own, or partly hit a whole branch."
    )
    creditors: SerializeAsAny[Creditors] = Field(Single(), description="Who holds the debt.")
    portfolio: InputFile | None = Field(
        None, description="A book of firms: CSV, Excel, Parquet or a DataFrame."
    )
    drawn: Count | None = Field(
        None, description="Draw so many of the book's firms at random; with its own creditors, for each."
    )
    draw: Integer = Field(0, ge=0, description="The number of that draw. Sweep it for several portfolios.")
    repeat: Count = Field(1, le=10**9, description="How many alike firms each firm of the book stands for.")
    without: Label | None = Field(None, description="The name of a firm of which the book holds one fewer.")
    columns: ColumnMap = Field(
        default_factory=dict, description="The book's header for a column, as in columns.branch=Business."
    )
    read: ReadOptions = Field(ReadOptions(), description="How to read the files, where they do not tell.")
    correlation_matrix: InputFile | None = Field(
        None, description="A file of the mean correlations between all firms, in place of branches."
    )
    repair: bool = Field(False, description="Replace a matrix that is no correlation matrix by the nearest.")

    @field_validator("creditors", mode="before")
    @classmethod
    def _build_creditors(cls, config: Any) -> Any:
        return registry.build("model/creditors", config)
