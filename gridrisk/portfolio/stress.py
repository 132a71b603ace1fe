"""The stress levers."""

from typing import Annotated

from pydantic import Field

from gridrisk.parameters import Fraction, Integer, Label, NonNegative, Parameters, Real, Signed

Quantile = Annotated[Real, Field(ge=1e-9, le=1 - 1e-9)]


class LoanLevers(Parameters):
    """Changes to some rows' pds, LGDs and amounts. They apply in the order of the fields."""

    notches: Integer = Field(
        0, ge=-100, le=100, description="How many rows of the table of ratings each name moves down."
    )
    pd_multiplier: NonNegative = Field(1.0, description="Multiplies the one-year pd, up to 1.")
    lgd_shift: Signed = Field(0.0, description="Is added to the LGD, which stays between 0 and 1.")
    ccf: Fraction | None = Field(None, description="Replaces the conversion factor; 1 draws every line.")
    exposure_multiplier: NonNegative = Field(1.0, description="Multiplies the exposure.")
    collateral_change: Signed = Field(0.0, description="Changes the collateral's value: -0.3 is a 30% fall.")


class LoanStress(LoanLevers):
    """Changes to the whole book, or to the one sector that it names."""

    sector: Label | None = Field(None, description="Limits this stress to one sector.")


class Levers(LoanLevers):
    """Changes to some names, and then to how they depend on their factors."""

    correlation: Fraction | None = Field(None, description="Replaces the names' asset correlation.")
    correlation_shift: Signed = Field(
        0.0, description="Is added to the asset correlation, which stays between 0 and 1."
    )
    factor_quantile: Quantile | None = Field(
        None, description="Pins the names' factor: 0.99 is the worst state of a hundred, 0.5 the median."
    )


class Stress(LoanStress, Levers):
    """All levers, for the whole book or for the one sector that it names."""
