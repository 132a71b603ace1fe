"""Safe names among risky ones, where a χ² scale of few degrees of freedom makes them set in abruptly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from benchmarks import references
from gridrisk import registry
from gridrisk.methods.integration import quadrature


def t_copula(safe, size, count, rho, dof):
    book = pd.DataFrame({"exposure": [1] * 10 + [size] * count, "pd": [0.1] * 10 + [safe] * count})
    return {"name": "t_copula", "portfolio": book, "correlation": rho, "dof": dof}


def given_the_state(pds, rho, dof):
    """Each pd on a grid of ln W by the factor, and the grid's weights."""
    chi = np.exp(np.arange(-100, 4.5, 0.2))
    factor, weights = references.normal_nodes(61, 7.5) if rho else (np.zeros(1), np.ones(1))
    barriers = np.sqrt(chi / dof)[:, None] * stats.t.ppf(pds, dof)[:, None, None]
    chances = stats.norm.cdf((barriers + rho**0.5 * factor) / (1 - rho) ** 0.5).reshape(len(pds), -1)
    return chances.clip(1e-200), np.outer(0.2 * stats.chi2.pdf(chi, dof) * chi, weights).ravel()


def shortfall(safe, size, count, rho, dof):
    (risky, rare), weights = given_the_state([0.1, safe], rho, dof)
    small, large = np.arange(11)[:, None], np.arange(count + 1)[:, None]
    masses = (stats.binom.pmf(small, 10, risky) * weights) @ stats.binom.pmf(large, count, rare).T
    masses = np.bincount((small + size * large.T).ravel(), masses.ravel())
    return references.tail_measures(np.arange(len(masses)) / (10 + size * count), masses, 0.9999)[1]


@pytest.mark.parametrize("dof", [0.5, 1.0])
def test_the_shortfall_holds_wherever_a_safe_name_falls_between_the_nodes(dof):
    for safe in np.geomspace(2e-5, 8e-5, 12):
        found = gridrisk.solve(t_copula(safe, 15, 1, 0.0, dof), "exact", levels=[0.9999])
        assert found.expected_shortfall(0.9999) == pytest.approx(shortfall(safe, 15, 1, 0.0, dof), rel=1e-4)


@pytest.mark.parametrize("watched", [True, False])
def test_the_error_covers_the_part_of_the_shortfall_beyond_the_checked_levels(watched, monkeypatch):
    if not watched:  # The solve's own check must then do it alone.
        monkeypatch.setattr(quadrature, "_MOST_RIPPLE", 0.9)
    case = 3e-5, 4, 3, 0.5, 0.6
    found = gridrisk.solve(t_copula(*case), "exact", levels=[0.9999])
    miss = abs(found.expected_shortfall(0.9999) - shortfall(*case))
    assert miss < min(2e-4, 1e-6 + 2 * found.error("expected_shortfall", 0.9999))


@pytest.mark.parametrize("sectors", [False, True])
def test_a_rule_resolves_names_that_the_book_does_not_notice(sectors):
    config = t_copula(1e-5, 0.01, 2, 0.2, 0.6)
    if sectors:
        config |= {
            "portfolio": config["portfolio"].assign(sector=list("ABABABABABCC")),
            "factor_correlation": 0,
        }
    mixture, resolution = registry.build("model", config).mixture(), quadrature.Resolution()
    if sectors:
        outer, inner = quadrature.nested_rules(mixture, resolution)
        parts = [(weight, *rules[-1][:2]) for weight, rules in zip(outer.weights[0], inner, strict=True)]
    else:
        parts = [(1.0, mixture.blocks[0], quadrature.state_rule(mixture.blocks[0], 2, resolution))]
    both = sum(
        w * rule.weights[0] @ block.given(rule.variates).probability()[:, 0] ** 2 for w, block, rule in parts
    )
    (chance,), weights = given_the_state([1e-5], 0.2, 0.6)
    assert both == pytest.approx(weights @ chance**2, rel=1e-4)
