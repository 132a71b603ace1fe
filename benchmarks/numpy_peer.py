"""Times a vectorised NumPy simulation of a book, as one would write it without gridrisk."""

import json
import math
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

_DRAWS_AT_ONCE = 2**18


def batches(
    portfolio: str,
    correlation: float,
    factor_correlation: str | float | None,
    dof: float | None = None,
    lgd_std: float = 0.0,
) -> Iterator[np.ndarray]:
    """Shares of the exposure lost, without end. It draws every name in float32, and the defaults' LGDs."""
    book, rng = pd.read_csv(portfolio), np.random.default_rng(0)
    sector, labels = pd.factorize(book["sector"])
    if factor_correlation is None:
        root = np.ones((1, 1))
    elif isinstance(factor_correlation, str):
        root = np.linalg.cholesky(pd.read_csv(factor_correlation, index_col=0).loc[labels, labels])
    else:
        root = np.linalg.cholesky(np.where(np.eye(len(labels)), 1.0, factor_correlation))
    chances, lgd = book["pd"].to_numpy(), book["lgd"].to_numpy()
    own, shares = math.sqrt(1 - correlation), (book["exposure"] / book["exposure"].sum()).to_numpy()
    barriers = ((stdtrit(dof, chances) if dof else ndtri(chances)) / own).astype(np.float32)
    loadings = (math.sqrt(correlation) / own * root.T).astype(np.float32)
    amounts, count = (shares * lgd).astype(np.float32), max(_DRAWS_AT_ONCE // len(book), 1)
    while True:
        factors = rng.standard_normal((count, len(root)), np.float32) @ loadings
        latent = rng.standard_normal((count, len(book)), np.float32)
        latent += factors.take(sector, axis=1) if len(root) > 1 else factors
        if dof:
            latent *= np.sqrt(dof / rng.chisquare(dof, (count, 1))).astype(np.float32)
        if lgd_std:
            scenario, name = np.divmod(np.flatnonzero(latent < barriers), len(book))
            mean = lgd[name]
            total = mean * (1 - mean) / lgd_std**2 - 1
            yield np.bincount(scenario, shares[name] * rng.beta(mean * total, (1 - mean) * total), count)
        else:
            yield (latent < barriers).astype(np.float32) @ amounts


if __name__ == "__main__":
    losses = batches(**{key: value for key, value in json.loads(sys.argv[1]).items() if key != "name"})
    next(losses)  # Reads the files.
    start, scenarios = time.perf_counter(), 0
    while (seconds := time.perf_counter() - start) < 0.5:
        scenarios += len(next(losses))
    print(json.dumps([seconds, scenarios]))
