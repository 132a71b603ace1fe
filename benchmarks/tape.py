"""What a loan tape's options cost: the same 10,000 facilities with all of them, and with none."""

import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridrisk
from benchmarks import books
from benchmarks.harness import Row, best_times
from gridrisk import registry

_RATES = {"EUR": 1.0, "USD": 0.92, "PLN": 0.23}


def rows(quick: bool) -> Iterator[Row]:
    """One row. The plain book has a borrower for each loan, in 12 sectors with a matrix of full rank."""
    size = 1000 if quick else 10_000
    tape = _tape_of(books.bank_book(size))
    matrix = books.correlations(tape.sector, tape.country)
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", gridrisk.InputWarning)

        def saved(stem: str, table: pd.DataFrame, index: bool = False) -> Path:
            table.to_csv(path := Path(name, f"{stem}.csv"), index=index)
            return path

        simple = registry.build("model", books.saved_model(name, size))
        full = gridrisk.GaussianCopula(
            portfolio=saved("tape", tape),
            fx=saved("fx", pd.DataFrame(_RATES.items(), columns=["currency", "rate"])),
            columns={"group": "parent", "collateral": "collateral"},
            factor_columns="sector+country",
            factor_correlation=saved("factors", matrix, index=True),
            correlation="irb",
            irb=True,
            run_off=True,
            systematic_lgd=0.5,
            where={
                "country": {tape.country.min(): {"pd_multiplier": 2}},
                "purpose": {"line": {"ccf": 1, "pd_multiplier": 1.5}},
                "sector": {tape.sector.min(): {"collateral_change": -0.3, "exposure_multiplier": 1.1}},
            },
        )
        ours, baseline = best_times([_solver(full), _solver(simple)], turns=1 if quick else 3)
        found = gridrisk.solve(full)
    error = found.error("expected_shortfall", 0.999) / found.expected_shortfall(0.999)
    work = f"{size:,} facilities with all of the tape's options, {found.method_used}"
    note = "The error is the solve's own estimate."
    yield Row(work, ours, "the plain book", baseline, None if quick else 0.2, our_error=error, note=note)


def _solver(model: Any) -> Callable[[], float]:
    # Another model each time, as in a sweep: only the reading of its files is shared.
    multipliers = (1 + 1e-9 * step for step in itertools.count())

    def solve() -> float:
        return gridrisk.solve(model.replace(stress={"pd_multiplier": next(multipliers)})).expected_shortfall(
            0.999
        )

    return solve


def _tape_of(book: pd.DataFrame) -> pd.DataFrame:
    """The loans as facilities: about two for each obligor, and a third of the obligors in groups of three."""
    size, random = len(book), np.random.default_rng(0)
    obligor = np.sort(random.integers(0, size // 2, size))

    def of_obligor(choices: Any, **options: Any) -> Any:
        return random.choice(choices, size // 2, **options)[obligor]

    limit = book.exposure.to_numpy()
    is_line = random.random(size) < 0.4
    drawn = limit * np.where(is_line, random.uniform(0.1, 0.9, size), 1.0)
    classes = ["corporate", "financial", "mortgage", "revolving", "other_retail"]
    return pd.DataFrame(
        {
            "name": book["name"],
            "obligor": [f"O{each}" for each in obligor],
            "parent": [f"G{each // 3}" if each < size // 6 else "" for each in obligor],
            "sector": book.sector.to_numpy()[obligor],
            "country": book.country.to_numpy()[obligor],
            "purpose": np.where(is_line, "line", "term"),
            "asset_class": of_obligor(classes, p=[0.6, 0.1, 0.1, 0.1, 0.1]),
            "turnover": of_obligor(np.arange(2, 200)),
            "currency": random.choice(list(_RATES), size),
            "drawn": drawn,
            "undrawn": limit - drawn,
            "ccf": random.choice([0.2, 0.4, 0.75], size),
            "collateral": limit * random.uniform(0, 0.9, size) * (random.random(size) < 0.4),
            "pd": book["pd"].to_numpy()[obligor],
            "lgd": book.lgd,
            "maturity": random.uniform(0.1, 7, size),
        }
    )
