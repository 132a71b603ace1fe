"""The model as its page defines it, in plain loops that share no code with it."""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri


def residuals(periods, memory, nodes=20):
    """Paths of ξ and their weights, by a Gauss-Hermite rule for each period's innovation."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    paths = np.array(list(itertools.product(points, repeat=periods)))
    for period in range(1, periods):
        paths[:, period] = memory * paths[:, period - 1] + np.sqrt(1 - memory**2) * paths[:, period]
    return paths, np.prod(list(itertools.product(weights / weights.sum(), repeat=periods)), axis=1)


def shifted(chance, rho, factor):
    return ndtr((ndtri(chance) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def default_chance(pd, rho, life, factors, length):
    """On each path, a row of `factors`."""
    years = np.clip(life - length * np.arange(factors.shape[1]), 0, length)
    return 1 - np.prod((1 - shifted(pd, rho, factors)) ** years, axis=1)


def migrating_chance(matrix, rating, rho, life, factors):
    """The same with migration, path by path."""
    found = []
    for path in factors:
        shares = np.eye(len(matrix))[rating]
        for year, factor in enumerate(path):
            worse = shifted(np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1].clip(0, 1).round(12), rho, factor)
            moves = -np.diff(worse, append=0.0)
            if life - year <= 1:
                found.append(shares @ (1 - (1 - moves[:, -1]) ** (life - year)))
                break
            shares = shares @ moves
    return np.array(found)


def outcomes(borrowers, weights):
    """Every loss and its probability. A borrower lists its rows: an amount, and a chance on each path."""
    losses, chances = np.zeros(1), np.ones((1, len(weights)))
    for rows in borrowers:
        own = []
        for hit in itertools.product([False, True], repeat=len(rows)):
            # The borrower's uniform number lies below the chances of just these rows.
            high = np.min([np.ones(len(weights)), *(q for (_, q), h in zip(rows, hit, strict=True) if h)], 0)
            low = np.max([0 * weights, *(q for (_, q), h in zip(rows, hit, strict=True) if not h)], 0)
            own.append((sum(amount for amount, _ in itertools.compress(rows, hit)), (high - low).clip(0)))
        losses = np.concatenate([losses + amount for amount, _ in own])
        chances = np.vstack([chances * chance for _, chance in own])
    return losses, chances @ weights


def shortfall(losses, chances, level):
    order = np.argsort(-losses)
    inside = np.diff(np.minimum(np.cumsum(chances[order]), 1 - level), prepend=0.0)
    return inside @ losses[order] / (1 - level)
