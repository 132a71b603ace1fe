import mpmath
import numpy as np
import pytest

from gridrisk.numerics import laplace

DAMPING, FREQUENCY, WIDTH = 0.3, 0.11, 37
Z = DAMPING + 1j * FREQUENCY * np.arange(WIDTH)


def tables(groups):
    """Values of either sign and 0, in a usual state, a quiet one and one where the first value is certain."""
    rng = np.random.default_rng(groups)
    values = rng.uniform(-1, 5, (groups, 3)) * [1, 1, 0]
    usual = rng.uniform(0, 0.3, values.shape)
    chances = np.stack([usual, 1e-12 * usual, np.tile([1.0, 0, 0], (groups, 1))])
    return values, chances, rng.integers(1, 8, groups) * 1.0


def ragged(values, chances):
    return (
        values.reshape(1, -1),
        chances.reshape(len(chances), -1),
        values.shape[1] * np.arange(len(values) + 1),
    )


def terms(values, chances):
    return 1 + np.einsum("igm,gmj->igj", chances, np.expm1(-values[:, :, None] * Z))


@pytest.mark.parametrize("groups", [1, 5, 200])
def test_the_transform_of_a_sum_is_the_product_of_its_terms(groups):
    values, chances, counts = tables(groups)
    expected = np.einsum("g,igj->ij", counts, np.log(terms(values, chances)))
    found, logs = laplace.of_sums(*ragged(values, chances), counts, DAMPING, FREQUENCY, WIDTH)
    assert logs == pytest.approx(expected[:, 0].real, rel=1e-12, abs=1e-12)
    assert found == pytest.approx(np.exp(expected - expected[:, :1]), rel=1e-9, abs=1e-30)


def test_a_sum_whose_transform_underflows_keeps_its_scale():
    table = *ragged(np.array([[2.0]]), np.array([[[0.5]]])), np.array([1e6])
    found, logs = laplace.of_sums(*table, DAMPING, 1e-4, 3)
    exact = [10**6 * mpmath.log((1 + mpmath.exp(-2 * mpmath.mpc(DAMPING, 1e-4 * j))) / 2) for j in range(3)]
    assert logs[0] == pytest.approx(float(exact[0].real), rel=1e-13)
    assert found[0] == pytest.approx([complex(mpmath.exp(each - exact[0])) for each in exact], rel=1e-8)


@pytest.mark.parametrize("change", [-1, 0, 1])
def test_one_term_is_taken_out_weighted_or_added(change):
    values, chances, counts = tables(4)
    each = terms(values, chances)
    wholes = (each ** counts[:, None]).prod(axis=1)
    weighted = np.einsum("igm,gmj->igj", chances * values, np.exp(-values[:, :, None] * Z))
    factor = {-1: 1 / each, 0: weighted / each, 1: each}[change]
    found = np.ones((4, WIDTH), complex)
    laplace.add_variants(*ragged(values, chances), wholes, DAMPING, FREQUENCY, change, found)
    assert found - 1 == pytest.approx((wholes[:, None] * factor).sum(axis=0), rel=1e-10, abs=1e-14)


def test_a_term_is_taken_out_where_its_transform_is_zero():
    values, chances = np.array([[1.0], [0.5]]), np.array([[[0.5], [0.2]]])
    wholes, logs = laplace.of_sums(*ragged(values, chances), np.ones(2), 0.0, np.pi, 2)
    found = np.zeros((2, 2), complex)
    laplace.add_variants(*ragged(values, chances), wholes * np.exp(logs), 0.0, np.pi, -1, found)
    assert found[0] == pytest.approx([1, 0.8 - 0.2j])
