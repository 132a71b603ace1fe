import mpmath
import numpy as np
import pytest
from scipy import special

from gridrisk.numerics.gaussian import normal_cdf, normal_cdf_on_line


def test_the_normal_distribution_function_keeps_its_digits_in_the_tail():
    points = np.linspace(-37, 8, 451)
    assert normal_cdf(points) == pytest.approx([float(mpmath.ncdf(x)) for x in points], rel=1e-12, abs=0)
    assert normal_cdf(np.array([-np.inf, np.inf])).tolist() == [0, 1]
    assert np.isnan(normal_cdf(np.array([np.nan]))).all()


def test_any_layout_of_an_array_is_kept():
    points = np.arange(-6, 6).reshape(3, 4).T
    assert normal_cdf(points) == pytest.approx(special.ndtr(points), rel=1e-13, abs=0)
    assert normal_cdf(np.empty((0, 3))).shape == (0, 3)


def test_a_line_may_be_a_column_of_a_wider_array():
    column = np.linspace(-9, 9, 40).reshape(20, 2)[:, 1:]
    expected = special.ndtr(-2.2 + 0.65 * column)
    assert normal_cdf_on_line(-2.2, 0.65, column) == pytest.approx(expected, rel=1e-12, abs=0)
