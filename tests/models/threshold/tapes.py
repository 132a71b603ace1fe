"""A small tape with connected groups, and its outcomes row by row, straight from the definitions."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

from tests.models.threshold import oracle

TAPE = pd.DataFrame(
    [
        ("F1", "A", "North", "Oil", "PL", 310.0, 0.004, 0.45, 7.0, "A"),
        ("F2", "A", "North", "Oil", "DE", 97.1, 0.004, 0.7, 0.6, "A"),
        ("F3", "B", "North", "Rail", "DE", 171.3, 0.05, 0.3, 1.4, "C"),
        ("F4", "C", "South", "Rail", "PL", 53.7, 0.03, 1.0, 0.3, "B"),
        ("F5", "D", "South", "Rail", "DE", 220.9, 0.011, 0.52, 4.0, "A"),
        ("F6", "E", "", "Oil", "DE", 140.2, 0.02, 0.37, 2.2, "B"),
        ("F7", "E", "", "Oil", "PL", 61.0, 0.02, 0.15, 0.9, "B"),
        ("F8", "G", "", "Rail", "PL", 12.2, 0.2, 0.8, 5.0, "C"),
        ("F9", "H", "", "Rail", "PL", 0.0, 0.1, 0.8, 5.0, "C"),
    ],
    columns=["name", "obligor", "parent", "sector", "country", "exposure", "pd", "lgd", "maturity", "rating"],
)
RHO = 0.25
PLAIN = {"name": "gaussian_copula", "portfolio": TAPE, "correlation": RHO}
GROUPED = PLAIN | {"columns": {"group": "parent"}}
GROUPS = np.where(TAPE.parent == "", TAPE.obligor, TAPE.parent)
SHARES = (TAPE.exposure / TAPE.exposure.sum()).to_numpy()
FACTORS = ["Oil", "Rail", "DE", "PL"]
#: Of rank 2, so that a plain product rule integrates over it.
_ANGLES = np.array([0.0, 0.9, 0.4, 1.5])
FACTOR_MATRIX = pd.DataFrame(np.cos(_ANGLES[:, None] - _ANGLES), FACTORS, FACTORS)


def outcomes(borrowers, barriers, losses, chance_below, weights):
    """Rows × B barriers, and the losses (states or 1) × rows × (B + 1) below the first and between them.

    `chance_below(borrower's rows, x)` gives the chance in each state that its latent variable is below x.
    """
    rows, parts = np.arange(len(barriers)), []
    for members in (rows[borrowers == each] for each in dict.fromkeys(borrowers)):
        edges = np.r_[-np.inf, np.unique(barriers[members]), np.inf]
        chances = np.diff([chance_below(members, edge) for edge in edges], axis=0)
        places = [(barriers[members] < edge).sum(axis=1) for edge in edges[1:]]
        parts.append([(members, place, chance) for place, chance in zip(places, chances, strict=True)])
    found, masses = [], []
    for choice in product(*parts):
        place, mass = np.empty(len(rows), int), weights
        for members, own, chance in choice:
            place[members], mass = own, mass * chance
        found.append(losses[:, rows, place])
        masses.append(mass if len(losses) > 1 else [mass.sum()])
    return oracle.Outcomes(np.vstack(found).T, np.concatenate(masses))


def downturn(pds, lgds, share, rho, factor):
    """Frye and Jacobs's LGD, as they write it."""
    chance = ndtr((ndtri(pds) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    shift = (ndtri(pds) - ndtri(pds * lgds)) / np.sqrt(1 - rho)
    return (1 - share) * lgds + share * ndtr(ndtri(chance) - shift) / chance


def defaults(borrowers, pds, share=0.0, loadings=None, dof=None, book=TAPE):
    """A borrower takes the loadings of its largest row."""
    pds, lgds, shares = np.asarray(pds), book.lgd.to_numpy(), (book.exposure / book.exposure.sum()).to_numpy()
    if loadings is None:
        variates = np.linspace(-7, 7, 7001 if share else 141)[:, None]
        loadings, weights = np.full((len(pds), 1), RHO**0.5), stats.norm.pdf(variates[:, 0])
    else:
        variates, weights = oracle.normal_grid(loadings.shape[1])
    scale, barriers = 1.0, stats.t.ppf(pds, dof) if dof else ndtri(pds)
    if dof:
        chi = np.exp(np.linspace(-14, 4.5, 75))
        scale, variates = np.repeat(np.sqrt(chi / dof), len(variates)), np.tile(variates, (len(chi), 1))
        weights = np.outer(stats.chi2.pdf(chi, dof) * chi, weights).ravel()

    def chance_below(members, edge):
        own = loadings[members[shares[members].argmax()]]
        return ndtr((scale * edge - variates @ own) / np.sqrt(1 - own @ own))

    lgds = downturn(pds, lgds, share, RHO, variates) if share else lgds[None]
    losses = (shares * lgds)[:, :, None] * [1, 0]
    return outcomes(np.asarray(borrowers), barriers[:, None], losses, chance_below, weights / weights.sum())


def migrations(borrowers, changes):
    variates, weights = oracle.normal_grid(1)
    rated = [oracle.RATINGS.index(rating) for rating in TAPE.rating]
    barriers = ndtri(np.cumsum(oracle.MOVES[rated, :0:-1], axis=1))
    losses = np.column_stack([TAPE.lgd, -changes[rated, -2::-1]]) * SHARES[:, None]

    def chance_below(members, edge):
        return ndtr((edge - RHO**0.5 * variates[:, 0]) / (1 - RHO) ** 0.5)

    return outcomes(np.asarray(borrowers), barriers, losses[None], chance_below, weights)


CASES = (
    "obligors",
    "groups",
    "run-off",
    "stress on some rows",
    "downturn",
    "downturn of groups with run-off",
    "t copula",
    "sector and country",
    "migration of obligors",
    "migration of groups",
)


@cache
def case(name):
    """A model's config, and its rows' outcomes."""
    run_off, shortened = {"run_off": True, "horizon": 3}, 1 - (1 - TAPE.pd) ** np.minimum(TAPE.maturity, 3)
    migration = oracle.MIGRATION | {"portfolio": TAPE, "correlation": RHO}
    match name:
        case "obligors":
            return PLAIN, defaults(TAPE.obligor, TAPE.pd)
        case "groups":
            return GROUPED, defaults(GROUPS, TAPE.pd)
        case "run-off":
            return PLAIN | run_off, defaults(TAPE.obligor, shortened)
        case "stress on some rows":
            stress = {"where": {"country": {"PL": {"pd_multiplier": 5}}}}
            return PLAIN | stress, defaults(TAPE.obligor, TAPE.pd * np.where(TAPE.country == "PL", 5, 1))
        case "downturn":
            return PLAIN | {"systematic_lgd": 1}, defaults(TAPE.obligor, TAPE.pd, 1.0)
        case "downturn of groups with run-off":
            return GROUPED | run_off | {"systematic_lgd": 0.6}, defaults(GROUPS, shortened, 0.6)
        case "t copula":
            return GROUPED | {"name": "t_copula", "dof": 4}, defaults(GROUPS, TAPE.pd, dof=4)
        case "sector and country":
            axes = dict(zip(FACTORS, np.c_[np.cos(_ANGLES), np.sin(_ANGLES)], strict=True))
            sums = np.array([axes[row.sector] + 0.5 * axes[row.country] for row in TAPE.itertuples()])
            loadings = RHO**0.5 * sums / np.linalg.norm(sums, axis=1, keepdims=True)
            factors = {"factor_columns": "sector+country", "factor_weights": {"country": 0.5}}
            config = GROUPED | factors | {"factor_correlation": FACTOR_MATRIX}
            return config, defaults(GROUPS, TAPE.pd, loadings=loadings)
        case "migration of obligors":
            return migration, migrations(TAPE.obligor, oracle.CHANGES)
        case "migration of groups":
            return migration | {"columns": {"group": "parent"}}, migrations(GROUPS, oracle.CHANGES)


def simulated(book, borrowers, factors, rho, share, count, rng):
    """Scenarios × rows of losses, given each row's factor in each. A borrower's LGDs are at one quantile."""
    pds, lgds, (_, owner) = book.pd.to_numpy(), book.lgd.to_numpy(), np.unique(borrowers, return_inverse=True)
    noise = rng.standard_normal((count, owner.max() + 1))[:, owner]
    scenarios, rows = np.nonzero(np.sqrt(rho) * factors + np.sqrt(1 - rho) * noise < ndtri(pds))
    lost = downturn(pds[rows], lgds[rows], share, rho, np.broadcast_to(factors, noise.shape)[scenarios, rows])
    if "lgd_std" in book:
        varies, quantiles = book.lgd_std.to_numpy()[rows] > 0, rng.random((count, owner.max() + 1))
        total = (book.lgd * (1 - book.lgd) / book.lgd_std**2 - 1).to_numpy()[rows[varies]]
        at, mean = quantiles[scenarios, owner[rows]][varies], lost[varies]
        lost[varies] = stats.beta.ppf(at, mean * total, (1 - mean) * total)
    losses = np.zeros(noise.shape)
    losses[scenarios, rows] = lost * (book.exposure / book.exposure.sum()).to_numpy()[rows]
    return losses


def large_tape(size, giant=0.08, seed=0):
    """Groups of a few rows, and a giant one whose thirty rows all have other pds."""
    rng = np.random.default_rng(seed)
    parent = np.r_[np.zeros(30, int), np.sort(rng.integers(1, size // 2, size - 30))]
    exposure = rng.lognormal(0, 1, size)
    exposure[:30] *= giant * exposure[30:].sum() / exposure[:30].sum()
    book = {
        "name": [f"F{row:05}" for row in range(size)],
        "parent": [f"G{each}" for each in parent],
        "sector": np.array(["Oil", "Rail"])[parent % 2],
        "country": np.array(["DE", "PL"])[parent // 2 % 2],
        "purpose": np.where(parent, rng.choice(["line", "term"], size), rng.choice(["safe", "risky"], size)),
        "exposure": exposure,
        "pd": np.exp(rng.uniform(np.log(0.003), np.log(0.1), size)),
        "lgd": rng.uniform(0.2, 0.7, size),
    }
    book["pd"][book["purpose"] == "safe"] /= 8
    return pd.DataFrame(book)
