"""A tape small enough to work out by hand."""

import io

import pandas as pd

import gridrisk
from tests.inputs.tables import file_of

TAPE = """\
name,obligor,parent,sector,country,purpose,currency,drawn,undrawn,ccf,security,pd,lgd,maturity,status
F1,A,P,Property,PL,term,PLN,400,0,,200,0.02,0.5,4,Current
F2,A,P,Property,PL,line,PLN,400,800,0.5,,0.02,0.4,0.5,Current
F3,B,P,Property,DE,term,EUR,300,,,400,0.01,0.5,,Paid off
F4,C,,Energy,St. Kitts,line,USD,0,500,,0,0.1,0.6,2,Current
"""
RATES = "currency,rate\nEUR,1\nPLN,0.25\nUSD,0.5\n"


def frame(text=TAPE):
    return pd.read_csv(io.StringIO(text))


def model(tape=TAPE, rates=RATES, kind=gridrisk.GaussianCopula, **parameters):
    """Its exposures are 100, 200, 300 and 100."""
    return kind(portfolio=file_of(tape, "tape.csv"), fx=rates and file_of(rates, "fx.csv"), **parameters)
