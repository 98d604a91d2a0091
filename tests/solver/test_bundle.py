"""The joint solution of views and points, against one dense matrix of all the unknowns."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from astroplate.solver import SingularError
from astroplate.solver.bundle import PointView, eliminate_points, transferred_covariance
from astroplate.solver.reduced import Prior

Q, N_POINTS, N_SHARED = 3, 150, 2


def view_of(point, observed, covariance, by_point, design):
    return PointView(point, lambda: observed, lambda: covariance, lambda: by_point, lambda: design)


def random_views(rng, n_views):
    """Make views of unequal sizes that each see the points near a random place."""
    places, views = rng.random((N_POINTS, 2)), []
    for centre in rng.random((n_views, 2)):
        point = rng.permutation(np.argsort(np.hypot(*(places - centre).T))[:25])
        root = rng.normal(size=(25, 2, 2))
        covariance = root @ root.swapaxes(1, 2) + np.eye(2)
        by_point, design = rng.normal(size=(25, 2, Q)), rng.normal(size=(25, 2, rng.integers(3, 7)))
        views.append(view_of(point, rng.normal(size=(25, 2)), covariance, by_point, design))
    return views


def dense_solution(views, point_weight, sharing, priors):
    """Return the parameters of the nodes and then the points, their covariance, and χ²."""
    starts = np.cumsum([0] + [len(prior.sigma) for prior in priors])
    rows = []
    for a, view in enumerate(views):
        design = np.zeros((len(view.point), 2, starts[-1] + Q * N_POINTS))
        design[..., starts[a] : starts[a + 1]] = view.design()
        if a in sharing:
            node, matrix = sharing[a]
            design[..., starts[node] : starts[node + 1]] = view.design() @ matrix
        for row, point in enumerate(view.point):
            design[row, :, starts[-1] + Q * point :][:, :Q] = view.by_point()[row]
        rows.append(design.reshape(2 * len(design), -1))
    design, observed = np.vstack(rows), np.concatenate([v.observed().ravel() for v in views])
    weight = np.linalg.inv(block_diag(*np.concatenate([view.covariance() for view in views])))
    sigma = np.maximum(np.concatenate([prior.sigma for prior in priors]), 1e-9)
    prior = block_diag(np.diag(sigma**-2), *point_weight)
    centre = np.concatenate([prior.centre for prior in priors] + [np.zeros(Q * N_POINTS)])
    covariance = np.linalg.inv(design.T @ weight @ design + prior)
    values = centre + covariance @ design.T @ weight @ (observed - design @ centre)
    residuals, points = observed - design @ values, values[starts[-1] :]
    chi2 = residuals @ weight @ residuals + points @ block_diag(*point_weight) @ points
    return values, covariance, chi2


@pytest.mark.parametrize(("seed", "n_views"), [(1, 1), (2, 3), (3, 24), (4, 24)])
def test_parameters_and_covariances_equal_the_dense_solution(seed, n_views):
    rng = np.random.default_rng(seed)
    views = random_views(rng, n_views)
    point_weight = rng.uniform(0.2, 2, (N_POINTS, 1, 1)) * np.eye(Q)
    sizes = [view.design().shape[2] for view in views]
    sharing = {
        a: (n_views + a % 2, rng.normal(size=(sizes[a], N_SHARED))) for a in range(n_views // 2)
    }
    sizes += [N_SHARED] * len({node for node, _ in sharing.values()})
    priors = [Prior("abcdef", rng.normal(size=p), rng.choice([0, 0.5, 30], p)) for p in sizes]

    fit = eliminate_points(views, point_weight).with_sharing(sharing).solve(priors)
    values, covariance, chi2 = dense_solution(views, point_weight, sharing, priors)
    assert np.concatenate(fit.parameters) == pytest.approx(values[: sum(sizes)], abs=1e-7)
    assert fit.chi2 == pytest.approx(chi2, rel=1e-7)

    normal = point_weight.copy()
    for view in views:
        by_point = view.by_point()
        normal[view.point] += by_point.swapaxes(1, 2) @ np.linalg.inv(view.covariance()) @ by_point
    own = np.linalg.inv(normal)
    total = own + own @ transferred_covariance(views, N_POINTS, fit.covariance) @ own
    exact = covariance[sum(sizes) :, sum(sizes) :].reshape(N_POINTS, Q, N_POINTS, Q)
    assert total == pytest.approx(np.einsum("ninj->nij", exact), abs=1e-7)


def test_a_shift_that_the_points_can_follow_is_named():
    rng = np.random.default_rng(5)
    unit = np.broadcast_to(np.eye(2), (10, 2, 2))
    design = np.concatenate([unit[..., :1], rng.normal(size=(10, 2, 1))], axis=2)
    views = [view_of(np.arange(10), rng.normal(size=(10, 2)), unit, unit, design)] * 2
    system = eliminate_points(views, np.zeros((10, 2, 2)))
    priors = [Prior((f"{v}:shift", f"{v}:bend"), np.zeros(2), np.array([np.inf, 1])) for v in "ab"]
    with pytest.raises(SingularError) as caught:
        system.solve(priors)
    assert caught.value.names == ("a:shift", "b:shift")


def test_a_view_with_no_rows_keeps_its_prior():
    rng = np.random.default_rng(6)
    empty = [np.zeros((0, 2, *shape)) for shape in ((), (2,), (Q,), (2,))]
    views = [*random_views(rng, 1), view_of(np.arange(0), *empty)]
    sizes = [view.design().shape[2] for view in views]
    system = eliminate_points(views, np.broadcast_to(np.eye(Q), (N_POINTS, Q, Q)))
    fit = system.solve([Prior("abcdef", np.ones(p), np.full(p, 3.0)) for p in sizes])
    assert fit.parameters[1] == pytest.approx([1, 1])
    assert fit.covariance(1, 1) == pytest.approx(9 * np.eye(2))
