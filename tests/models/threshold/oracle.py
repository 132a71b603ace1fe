"""Every outcome of a small book with its probability, by plain NumPy and SciPy, and a few such books."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

BOOK = pd.DataFrame(
    {
        "name": list("ABCDEFG"),
        "exposure": [310.0, 171.3, 97.1, 53.7, 53.7, 220.9, 12.2],
        "pd": [0.004, 0.02, 0.05, 0.03, 0.03, 0.011, 0.2],
        "lgd": [0.45, 0.6, 1.0, 0.37, 0.37, 0.52, 0.8],
        "sector": ["Oil", "Oil", "Rail", "Rail", "Rail", "Food", "Food"],
    }
)
SECTORS = ["Oil", "Rail", "Food"]
SECTOR_MATRIX = pd.DataFrame([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]], SECTORS, SECTORS)
LOADINGS = np.array([[0.5, 0.1], [0.3, -0.3], [0, 0.6], [0.4, 0.4], [0.4, 0.4], [0.2, 0.1], [0, 0]])
RATINGS = ["A", "B", "C", "D"]
MOVES = np.array([[0.9, 0.08, 0.015, 0.005], [0.06, 0.85, 0.07, 0.02], [0.01, 0.14, 0.75, 0.1], [0, 0, 0, 1]])
CHANGES = np.array([[0, -0.031, -0.12, -0.5], [0.027, 0, -0.083, -0.55], [0.113, 0.079, 0, -0.6]])
RATED = BOOK[["name", "exposure", "sector"]].iloc[[0, 1, 2, 3, 4]].assign(rating=list("ABCBB"))
MIGRATION = {
    "name": "migration",
    "portfolio": RATED,
    "transitions": pd.DataFrame(MOVES, RATINGS, RATINGS),
    "value_changes": pd.DataFrame(CHANGES, RATINGS[:3], RATINGS),
}


@dataclass
class Outcomes:
    """Each name's loss (names × outcomes) as a share of the book, and each outcome's probability."""

    losses: np.ndarray
    chances: np.ndarray

    def measures(self, level):
        total = self.losses.sum(axis=0)
        mean = self.chances @ total
        second, third, fourth = (self.chances @ (total - mean) ** k for k in (2, 3, 4))
        order = np.argsort(total)
        var = total[order][np.searchsorted(np.cumsum(self.chances[order]), level)]
        return {
            "expected_loss": mean,
            "unexpected_loss": second**0.5,
            "skewness": third / second**1.5,
            "excess_kurtosis": fourth / second**2 - 3,
            "value_at_risk": var,
            "expected_shortfall": var + self.chances @ np.maximum(total - var, 0) / (1 - level),
            "economic_capital": var - mean,
        }

    def contributions(self, level):
        """As in Tasche, "Capital allocation to business units and sub-portfolios: the Euler principle"."""
        total, book = self.losses.sum(axis=0), self.measures(level)
        at = self.chances * (np.abs(total - book["value_at_risk"]) < 1e-12)
        beyond = self.chances * (total > book["value_at_risk"] + 1e-12)
        mean, var = self.losses @ self.chances, self.losses @ at / at.sum()
        covariance = self.losses @ (self.chances * (total - book["expected_loss"]))
        return {
            "expected_loss": mean,
            "unexpected_loss": covariance / book["unexpected_loss"],
            "value_at_risk": var,
            "expected_shortfall": (self.losses @ beyond + var * (1 - level - beyond.sum())) / (1 - level),
            "economic_capital": var - mean,
        }

    def without(self, name):
        return Outcomes(np.delete(self.losses, name, axis=0), self.chances)


def normal_grid(dimensions):
    nodes, weights = np.polynomial.hermite_e.hermegauss((1, 80, 44, 26, 14)[dimensions])
    grid = np.array(list(product(range(len(nodes)), repeat=dimensions)), dtype=int)
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)


def listed(values, at_most, weights):
    """From each name's losses, worst first, and the chances (states × names × B) of each or a worse."""
    chances = np.diff(at_most, prepend=0, append=1)
    middle, halves = len(values) // 2, []
    for names in range(middle), range(middle, len(values)):
        joint = np.ones((len(weights), 1))
        for name in names:
            joint = (joint[:, :, None] * chances[:, name, None, :]).reshape(len(weights), -1)
        halves.append(joint)
    return Outcomes(np.array(list(product(*values))).T, ((halves[0].T * weights) @ halves[1]).ravel())


def default_losses(book):
    return np.outer(book.exposure * book.lgd / book.exposure.sum(), [1, 0])


def gaussian(values, at_most, loadings, shift=0.0):
    """Latent variables loadings @ normals + shift + noise, where the shift is that of pinned factors."""
    loadings = np.asarray(loadings)
    variates, weights = normal_grid(loadings.shape[1])
    noise = np.sqrt(1 - (loadings**2).sum(axis=1))
    distance = (
        ndtri(np.asarray(at_most).reshape(len(values), -1)) - (variates @ loadings.T + shift)[:, :, None]
    )
    return listed(values, ndtr(distance / noise[:, None]), weights)


def student(book, loadings, dof):
    variates, weights = normal_grid(loadings.shape[1])
    chi = np.exp(np.linspace(-14, 4.5, 75))
    of_chi = stats.chi2.pdf(chi, dof) * chi
    barriers = np.sqrt(chi / dof)[:, None, None] * stats.t.ppf(book.pd, dof)
    chances = ndtr((barriers - variates @ loadings.T) / np.sqrt(1 - (loadings**2).sum(axis=1)))
    weights = np.outer(of_chi / of_chi.sum(), weights).ravel()
    return listed(default_losses(book), chances.reshape(-1, len(book), 1), weights)


def any_laws(book, rho, factor, noise):
    """`factor` and `noise` are frozen SciPy laws, which are given mean 0 and variance 1 here."""
    variates = np.linspace(-7.5, 7.5, 6001)
    values = (
        np.r_[factor.ppf(ndtr(variates[:3000])), factor.isf(ndtr(-variates[3000:]))] - factor.mean()
    ) / factor.std()
    weights = stats.norm.pdf(variates) / stats.norm.pdf(variates).sum()
    centre, spread = noise.mean(), noise.std()

    def given(barrier):
        return noise.cdf(centre + spread * (barrier - rho**0.5 * values) / (1 - rho) ** 0.5)

    barriers = [optimize.brentq(lambda x, p=p: weights @ given(x) - p, -30, 30) for p in book.pd]
    return listed(default_losses(book), np.array([given(x) for x in barriers]).T[:, :, None], weights)


def sector_loadings(book, rho, between):
    matrix = between.to_numpy() if hasattr(between, "to_numpy") else np.where(np.eye(3), 1, between)
    used = [SECTORS.index(sector) for sector in book.sector]
    return rho**0.5 * np.linalg.cholesky(matrix)[used, : max(used) + 1]


def migrating(book, loadings):
    rows = [RATINGS.index(rating) for rating in book.rating]
    values = -CHANGES[rows, ::-1] * (book.exposure / book.exposure.sum()).to_numpy()[:, None]
    return gaussian(values, np.cumsum(MOVES[rows, :0:-1], axis=1), loadings)


def joint_normal(first, second, correlation):
    """P(both below their quantiles), by Plackett's integral."""
    x, y = ndtri(first), ndtri(second)

    def density(r):
        return np.exp(-(x * x - 2 * r * x * y + y * y) / (2 - 2 * r * r)) / (2 * np.pi * np.sqrt(1 - r * r))

    return first * second + integrate.quad(density, 0, correlation, epsabs=0, epsrel=1e-11)[0]


CASES = (
    "one factor",
    "sectors",
    "sector matrix",
    "loadings",
    "t",
    "t sectors",
    "double t",
    "migration",
    "rated sectors",
)


@cache
def case(name):
    """A model's config, and its outcomes in the order of its book."""
    plain = {"name": "gaussian_copula", "portfolio": BOOK, "correlation": 0.25}
    one, values = np.full((7, 1), 0.5), default_losses(BOOK)
    match name:
        case "one factor":
            return plain, gaussian(values, BOOK.pd, one)
        case "sectors" | "sector matrix":
            between = 0.4 if name == "sectors" else SECTOR_MATRIX
            outcomes = gaussian(values, BOOK.pd, sector_loadings(BOOK, 0.25, between))
            return plain | {"factor_correlation": between}, outcomes
        case "loadings":
            book = BOOK.assign(loading_oil=LOADINGS[:, 0], loading_rates=LOADINGS[:, 1])
            outcomes = gaussian(values, BOOK.pd, LOADINGS @ np.linalg.cholesky([[1, 0.3], [0.3, 1]]))
            return {"name": "gaussian_copula", "portfolio": book, "factor_correlation": 0.3}, outcomes
        case "t":
            return plain | {"name": "t_copula", "dof": 4}, student(BOOK, one, 4)
        case "t sectors":
            book = BOOK[:5]
            config = {"name": "t_copula", "portfolio": book, "dof": 6, "factor_correlation": 0.0}
            return plain | config, student(book, sector_loadings(book, 0.25, 0.0), 6)
        case "double t":
            return plain | {"name": "double_t"}, any_laws(BOOK, 0.25, stats.t(5), stats.t(5))
        case "migration":
            return MIGRATION | {"correlation": 0.25}, migrating(RATED, one[:5])
        case "rated sectors":
            config = MIGRATION | {"correlation": 0.25, "factor_correlation": 0.5}
            return config, migrating(RATED, sector_loadings(RATED, 0.25, 0.5))
