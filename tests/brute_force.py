"""Small random books, and the laws of their losses by every count of defaults, without gridrisk."""

from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal, special, stats

NODES = np.linspace(-7.5, 7.5, 51)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()
CELLS = 2**13


@dataclass(frozen=True)
class Obligor:
    """`count` alike obligors, each with `loans` of (exposure, lgd, lgd_std) that default together."""

    name: str
    count: int
    pd: float
    loans: tuple
    #: On independent standard normal factors.
    loadings: tuple
    sector: str

    @property
    def fixed(self):
        return sum(exposure * lgd for exposure, lgd, std in self.loans if not std)

    @property
    def betas(self):
        return tuple(loan for loan in self.loans if loan[2])

    @property
    def mean(self):
        return sum(exposure * lgd for exposure, lgd, _ in self.loans)


def draw(seed):
    """A model's config, its obligors and its degrees of freedom."""
    rng = np.random.default_rng(seed)
    structure = rng.choice(["one factor", "independent"] * 3 + ["correlated", "regions", "loadings"])
    dof = float(rng.choice([0.6, 1, 2, 4, 10])) if rng.random() < 0.4 else np.inf
    whole, betas = rng.random() < 0.6, int(rng.integers(4))
    # A third variate, or a second beside random LGDs, would take many seconds a solve.
    dof = np.inf if structure in ("correlated", "regions", "loadings") else dof
    betas *= structure in ("one factor", "independent") and np.isinf(dof)
    # A pool of small loans makes the body, and a few large, safe ones are a second way into the tail.
    kinds = (
        ["pool"] * (rng.random() < 0.6) + ["safe"] * (rng.random() < 0.6) + ["single"] * rng.integers(2, 5)
    )
    sectors = np.sort(rng.integers(0, 4, len(kinds)))
    own, common = np.eye(6)[2:], np.eye(6)[[0, 0, 1, 1] if structure == "regions" else [0] * 4]
    between = {"one factor": 1.0, "independent": 0.0}.get(structure, rng.choice([0.25, 0.6]))
    factors = between**0.5 * common + (1 - between) ** 0.5 * own

    obligors = []
    for place, (kind, sector) in enumerate(zip(kinds, sectors, strict=True)):
        count, size, pds, correlations = {
            "pool": (rng.integers(8, 25), 1, (0.005, 0.05), (0.05, 0.25)),
            "safe": (rng.integers(2, 5), 8, (2e-5, 1e-3), (0.5, 0.8)),
            "single": (1, 5, (1e-4, 0.1), (0.05, 0.8)),
        }[kind]
        loans = []
        for _ in range(rng.integers(1, 4) if kind == "single" else 1):
            exposure = size * rng.lognormal(0, 0.5)
            lgd = rng.choice([0.25, 0.5, 0.75]) if whole else rng.uniform(0.25, 0.75)
            varies = kind == "single" and betas > 0 and rng.random() < 0.5
            betas -= varies
            loans.append((np.ceil(exposure) if whole else exposure, lgd, varies * rng.uniform(0.05, 0.2)))
        angle = rng.choice([0, np.pi / 2, rng.uniform(-0.5, 2)])
        direction = (
            np.round([np.cos(angle), np.sin(angle)], 14) if structure == "loadings" else factors[sector]
        )
        loadings = tuple(rng.uniform(*correlations) ** 0.5 * direction)
        chance = np.exp(rng.uniform(*np.log(pds)))
        obligors.append(Obligor(f"{kind} {place}", int(count), chance, tuple(loans), loadings, f"S{sector}"))

    rows = [
        {"obligor": f"{each.name}.{copy}", "sector": each.sector, "pd": each.pd}
        | dict(zip(("exposure", "lgd", "lgd_std"), loan, strict=True))
        | (
            dict(zip(("loading_a", "loading_b"), each.loadings, strict=True))
            if structure == "loadings"
            else {"correlation": np.square(each.loadings).sum()}
        )
        for each in obligors
        for copy, loan in product(range(each.count), each.loans)
    ]
    config = {"name": "gaussian_copula"} if np.isinf(dof) else {"name": "t_copula", "dof": dof}
    config["portfolio"] = pd.DataFrame(rows).sample(frac=1, random_state=seed, ignore_index=True)
    if structure == "regions":
        labels = [f"S{sector}" for sector in range(4)]
        config["factor_correlation"] = pd.DataFrame((factors @ factors.T).round(14), labels, labels)
    elif structure in ("independent", "correlated"):
        config["factor_correlation"] = float(between)
    return config, tuple(obligors), dof


def count_chances(obligors, dof):
    """The probability of each count of defaults of each kind of obligor; the last varies fastest."""
    loadings = np.array([each.loadings for each in obligors])
    noise = np.sqrt(1 - (loadings**2).sum(axis=1))
    barriers, counts = stats.t.ppf([each.pd for each in obligors], dof), [each.count for each in obligors]
    scales, weights = np.ones(1), np.ones(1)
    if np.isfinite(dof):
        logs = np.arange(*np.log(stats.chi2.ppf([1e-12, 1 - 1e-12], dof)), 0.5 / max(dof, 1) ** 0.5)
        scales, weights = np.sqrt(np.exp(logs) / dof), stats.chi2.pdf(np.exp(logs), dof) * np.exp(logs)
    return sum(
        weight * _given((scale * barriers / noise)[None], loadings / noise[:, None], counts)[0]
        for scale, weight in zip(scales, weights / weights.sum(), strict=True)
    )


def _given(distances, loadings, counts):
    """The same in each of some states, with the factors that are left in `loadings` integrated out."""
    loaded = loadings != 0
    for cut in range(1, len(counts)):
        if not (loaded[:cut].any(axis=0) & loaded[cut:].any(axis=0)).any():
            first = _given(distances[:, :cut], loadings[:cut], counts[:cut])
            second = _given(distances[:, cut:], loadings[cut:], counts[cut:])
            return (first[:, :, None] * second[:, None]).reshape(len(first), -1)
    if not loaded.any():
        count, defaults = counts[0], np.arange(counts[0] + 1)
        failing, lasting = special.ndtr(distances), special.ndtr(-distances)
        return special.comb(count, defaults) * failing**defaults * lasting ** (count - defaults)
    factor = loaded.sum(axis=0).argmax()
    moved = (distances[:, None] + NODES[:, None] * loadings[:, factor]).reshape(-1, len(counts))
    inner = _given(moved, np.delete(loadings, factor, axis=1), counts)
    return WEIGHTS @ inner.reshape(len(distances), len(NODES), -1)


@cache
def _beta_masses(betas, step):
    """The law of one obligor's random losses on multiples of `step`. All are at the same quantile."""
    if not betas:
        return np.ones(1)
    shares, losses = special.ndtr(np.linspace(-7, 7, 8001)), 0.0
    for exposure, mean, std in betas:
        size = mean * (1 - mean) / std**2 - 1
        losses += exposure * stats.beta.ppf(shares, mean * size, (1 - mean) * size)
    edges = (np.arange(losses[-1] / step + 2) - 0.5) * step
    return np.diff(np.interp(edges, losses, shares, left=0, right=1))


class Law:
    """The loss in currency: an atom for each count of defaults, plus the defaulters' random losses."""

    def __init__(self, obligors, dof):
        self.obligors = obligors
        self.defaults = np.array(list(product(*(range(each.count + 1) for each in obligors))))
        self.chances = count_chances(obligors, dof)
        self.fixed = self.defaults * [each.fixed for each in obligors]
        self.highest = sum(each.count * loan[0] for each in obligors for loan in each.loans)
        self.step = sum(each.count * loan[0] for each in obligors for loan in each.betas) / CELLS
        #: For each set of defaulters with random losses: its outcomes, and the masses of their sum, first
        #: plain and then weighted by each obligor's part.
        self.parts = []
        varying = self.defaults * [bool(each.betas) for each in obligors]
        for counts in np.unique(varying, axis=0):
            laws = [_beta_masses(each.betas * n, self.step) for each, n in zip(obligors, counts, strict=True)]
            masses = [reduce(signal.fftconvolve, laws)] + [
                reduce(signal.fftconvolve, [*laws[:i], law * self.step * np.arange(len(law)), *laws[i + 1 :]])
                for i, law in enumerate(laws)
            ]
            tails = np.cumsum(np.pad(masses, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
            self.parts.append((np.flatnonzero((varying == counts).all(axis=1)), tails))

    def beyond(self, x):
        """P(L > x), and then E[l; L > x] for the loss l of each kind of obligor."""
        found = np.zeros(1 + len(self.obligors))
        for rows, tails in self.parts:
            chances, room = self.chances[rows], x - self.fixed[rows].sum(axis=1)
            if tails.shape[1] == 2:
                above = tails[:, :1] * (room < 0)
            else:
                edges = self.step * (np.arange(tails.shape[1]) - 0.5).clip(0)
                above = np.array([np.interp(room, edges, tail) for tail in tails])
            found += above @ chances + np.r_[0, (above[0] * chances) @ self.fixed[rows]]
        return found

    def value_at_risk(self, level):
        low, high = -1.0, self.highest
        while high - low > 1e-11:
            middle = (low + high) / 2
            low, high = (middle, high) if self.beyond(middle)[0] > 1 - level else (low, middle)
        return high

    def contributions(self, level):
        """Each kind's Euler contributions, as in Tasche, "Capital allocation to business units"."""
        var = self.value_at_risk(level)
        above = self.beyond(var + 1e-7)
        at = self.beyond(var - 1e-7) - above
        means = self.defaults * [each.mean for each in self.obligors]
        laws = [_beta_masses(each.betas * each.count, self.step) for each in self.obligors]
        spreads = [np.cov(self.step * np.arange(len(law)), aweights=law, ddof=0) for law in laws]
        gaps = means.sum(axis=1) - self.chances @ means.sum(axis=1)
        covariances = (self.chances * gaps) @ means + self.chances @ self.defaults * spreads
        return {
            "expected_loss": self.chances @ means,
            "unexpected_loss": covariances / covariances.sum() ** 0.5,
            "value_at_risk": at[1:] / at[0],
            "expected_shortfall": (above[1:] + (1 - level - above[0]) * at[1:] / at[0]) / (1 - level),
        }

    def measures(self, level):
        sums = {name: parts.sum() for name, parts in self.contributions(level).items()}
        return sums | {"value_at_risk": self.value_at_risk(level)}


def edited(obligors, place, change):
    """With one obligor less or more of one kind."""
    return tuple(replace(each, count=each.count + change * (at == place)) for at, each in enumerate(obligors))


def joint_default(first, second, dof):
    """The probability that two obligors like these both default."""
    return count_chances([replace(first, count=1), replace(second, count=1)], dof)[-1]


def fine_shortfall(obligors, dof, level):
    """The shortfall of the large-portfolio limit and its standard error, from widened Sobol points."""
    loadings = np.array([each.loadings for each in obligors])
    loadings, found = loadings[:, loadings.any(axis=0)], []
    for seed in range(8):
        points = 1.6 * special.ndtri(
            stats.qmc.Sobol(1 + loadings.shape[1], seed=seed).random(2**13).clip(1e-6)
        )
        weights = np.exp(-0.5 * (1 - 1.6**-2) * (points**2).sum(axis=1))
        scale = 1.0 if np.isinf(dof) else np.sqrt(stats.chi2.ppf(special.ndtr(points[:, :1]), dof) / dof)
        distances = scale * stats.t.ppf([each.pd for each in obligors], dof) + points[:, 1:] @ loadings.T
        chances = special.ndtr(distances / np.sqrt(1 - (loadings**2).sum(axis=1)))
        losses = chances @ [each.count * each.mean for each in obligors]
        var = np.quantile(losses, level, weights=weights, method="inverted_cdf")
        found.append(var + np.average((losses - var).clip(0), weights=weights) / (1 - level))
    return np.mean(found), stats.sem(found)
