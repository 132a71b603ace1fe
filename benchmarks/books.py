"""Made-up books shaped like a bank's: exposures that fit no lattice, a few giants, and correlated sectors."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

CORRELATION = 0.2
GRADES = np.geomspace(3e-4, 0.16, 9).round(4)
_COUNTRIES = ("DE", "FR", "PL", "US")


def bank_book(size: int, sectors: int = 12, scored: bool = False) -> pd.DataFrame:
    """The pds are those of nine grades. A `scored` book has the same loans, each with a pd of its own."""
    rng = np.random.default_rng(size)
    shares = np.linspace(1, 4, sectors)
    book = pd.DataFrame(
        {
            "name": [f"L{row}" for row in range(size)],
            "sector": rng.choice([f"S{each:02}" for each in range(sectors)], size, p=shares / shares.sum()),
            "country": rng.choice(_COUNTRIES, size),
            "exposure": rng.lognormal(12, 1.4, size).round(2),
            "pd": GRADES[rng.binomial(len(GRADES) - 1, 0.45, size)],
            "lgd": rng.uniform(0.15, 0.75, size).round(3),
        }
    )
    return book.assign(pd=book["pd"] * 2 ** rng.uniform(-0.6, 0.6, size)) if scored else book


def correlations(*columns: Iterable[str]) -> pd.DataFrame:
    """A matrix of full rank over the labels in these columns, with correlations around a half."""
    labels = [label for column in columns for label in sorted(set(column))]
    rng = np.random.default_rng(len(labels))
    directions = 1 / np.sqrt(len(labels)) * rng.standard_normal((len(labels), len(labels)))
    covariance = np.outer(*[rng.uniform(0.7, 1.4, len(labels))] * 2) + 0.7 * directions @ directions.T
    covariance += 0.3 * np.eye(len(labels))
    deviations = np.sqrt(np.diag(covariance))
    return pd.DataFrame((covariance / np.outer(deviations, deviations)).round(4), labels, labels)


def saved_model(folder: str | Path, size: int, sectors: int = 12, scored: bool = False) -> dict[str, Any]:
    """Writes a book and its sectors' matrix, and gives the parameters of their Gaussian copula."""
    stem = f"{size}_in_{sectors}{'_scored' * scored}"
    loans, matrix = Path(folder, f"{stem}.csv"), Path(folder, f"{stem}_sectors.csv")
    if not loans.exists():
        book = bank_book(size, sectors, scored)
        book.to_csv(loans, index=False)
        correlations(book["sector"]).to_csv(matrix)
    files = {"portfolio": str(loans), "factor_correlation": str(matrix)}
    return {"name": "gaussian_copula", "correlation": CORRELATION, **files}
