"""Our quick replacements for routines of numpy give the same numbers as those routines."""

import numpy as np
import pytest

from astroplate.arrays import median, quantiles


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (100,), (1, 2), (12, 2), (101, 3)])
def test_median_and_quantiles_equal_numpys(shape):
    rng = np.random.default_rng(shape)
    values, fractions = rng.normal(size=shape), [0, 0.5, 1, *rng.random(20)]
    assert np.array_equal(median(values), np.median(values, axis=0))
    assert np.array_equal(quantiles(values, fractions), np.quantile(values, fractions, axis=0))


def test_median_is_nan_only_for_a_column_with_nan_or_with_no_values():
    values = np.array([[1, np.inf, 5], [np.nan, 2, 5], [3, 1, -np.inf]])
    assert np.array_equal(median(values), [np.nan, 2, 5], equal_nan=True)
    assert np.isnan(median(np.empty(0)))
