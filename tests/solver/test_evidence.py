"""Groups of optional columns are selected by their evidence, whatever the trend and the weights."""

import numpy as np
import pytest

from astroplate.solver import select_groups

GROUPS = [slice(0, 4), slice(4, 8), slice(8, 14)]


def test_a_weak_group_is_found_through_the_weights():
    rng = np.random.default_rng(1)
    trend, columns = rng.normal(size=(3000, 3)), rng.normal(size=(3000, 14)).astype(np.float32)
    sigma = np.where(np.arange(3000) % 2, 1.0, 100.0)
    observed = trend @ [500, 0, -80] + columns[:, 4:8] @ [0.2, -0.2, 0.2, 0.2]
    observed += sigma * rng.normal(size=3000)
    variance = select_groups(trend, columns, GROUPS, [4, 4, 4], observed, sigma)
    assert np.flatnonzero(variance).tolist() == [4, 5, 6, 7]
    assert np.sqrt(variance[4]) == pytest.approx(0.2, rel=0.2)
    assert not select_groups(trend, columns, GROUPS, [4, 4, 4], observed, np.ones(3000)).any()


@pytest.mark.parametrize("seed", range(5))
def test_columns_that_the_trend_already_fits_are_not_selected(seed):
    rng = np.random.default_rng(seed)
    trend = rng.normal(size=(200, 3))
    columns = trend @ rng.normal(size=(3, 14))
    observed = trend @ [5, 1, 2] + rng.normal(size=200)
    assert not select_groups(trend, columns, GROUPS, [4, 4, 4], observed, np.ones(200)).any()
