"""Portfolios drawn at random from a market."""

import hashlib
from dataclasses import replace

import numpy as np

from gridrisk.parameters import ParameterError
from gridrisk.portfolio.books import FirmBook
from gridrisk.portfolio.labels import label_key


def drawn_from(market: FirmBook, size: int, draw: int) -> FirmBook:
    """So many of the market's firms in a random order, or so many of each creditor's own.

    A firm's lot is a hash of its name, so a draw depends neither on the order of the rows nor on a library.
    """
    lots = [hashlib.sha256(f"{draw} {label_key(name)}".encode()).digest() for name in market.names]
    order = np.array(sorted(range(len(lots)), key=lots.__getitem__))
    owes = market.debt[order] > 0
    for creditor, count in zip(market.creditors or ("",), owes.sum(axis=0).tolist(), strict=True):
        if count < size:
            whose = f"that owe {creditor}" if creditor else "with debt"
            raise ParameterError("drawn", f"{market.label} has only {count} firms {whose}. Draw no more.")
    held = owes & (owes.cumsum(axis=0) <= size)
    firms = order[held.any(axis=1)]
    return replace(
        market,
        names=tuple(market.names[firm] for firm in firms),
        debt=(market.debt[order] * held)[held.any(axis=1)],
        values={key: values[firms] for key, values in market.values.items()},
        branch=None if market.branch is None else market.branch[firms],
        first_row=market.first_row[firms],
    )
