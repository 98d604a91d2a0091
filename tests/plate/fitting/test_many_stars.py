"""The shortcuts that are taken for many stars change neither the choice nor the report."""

import numpy as np
import pytest

from astroplate.plate.fitting import comparison, model_selection, term_selection
from astroplate.plate.reduction import exposure, seams
from tests.support import simulation as sim
from tests.support.difficult_plates import difficult_plate, stepped
from tests.support.plates import scanned

N_STARS, SIGMA = 10_000, 0.05


def barrel(xy):
    return xy * (1 + 2e-3 * np.sum(xy**2, axis=1, keepdims=True) / 500**2)


def solution_of(warp, n_stars=N_STARS, **columns):
    rng, no_targets = np.random.default_rng(5), np.empty((0, 2))
    plate, _ = sim.noisy_plate(rng, n_stars, no_targets, SIGMA, warp=warp, **columns)
    settings = {"fit.field": "off", "fit.step": "off"}
    return sim.reduce_quietly(plate, settings=settings).meta["solution"]


def scores_of(solution):
    return {candidate["model"]: candidate["score"] for candidate in solution["comparison"]}


def weak_quartic(xy):
    """Legendre's polynomial, which no lower degree imitates. Its RMS is a twelfth of the noise."""
    u = xy[:, :1] / 500
    return barrel(xy) + 3 * SIGMA / 12 * (35 * u**4 - 30 * u**2 + 3) / 8


def test_a_term_that_only_all_the_stars_show_is_found():
    assert solution_of(weak_quartic)["model"] == "poly4"
    assert solution_of(weak_quartic, N_STARS // 8)["model"] == "geometric"


def test_a_weak_magnitude_equation_is_found_beside_a_lens():
    mag = np.random.default_rng(6).normal(12, 1, N_STARS)
    solution = solution_of(lambda xy: barrel(xy) + SIGMA / 20 * (mag[:, None] - 12), mag=mag)
    scores = scores_of(solution)
    assert solution["model"] == "geometric"
    assert any(name.startswith("magnitude:") for name in solution["constants"])
    assert (
        scores["geometric (aspect, skew, d3) + magnitude"] < scores["geometric (aspect, skew, d3)"]
    )


def test_the_comparison_is_that_of_full_fits_to_all_the_stars(monkeypatch):
    mag = np.random.default_rng(7).normal(12, 1, 4000)
    quick = scores_of(solution_of(barrel, len(mag), mag=mag))
    monkeypatch.setattr(comparison, "_linearised", lambda *_: None)
    monkeypatch.setattr(term_selection, "_MANY_STARS", np.inf)
    assert quick == pytest.approx(scores_of(solution_of(barrel, len(mag), mag=mag)), rel=1e-5)


def test_a_large_step_is_found_without_fitting_a_field_to_it(monkeypatch):
    monkeypatch.setattr(model_selection, "_choose_field", lambda *_: pytest.fail("slow"))
    result = stepped(np.random.default_rng(2), 3, (0, 0.3), n_stars=700).reduce()
    assert result.meta["solution"]["corrections"] == ["step"]


@pytest.mark.long
def test_a_large_step_does_not_hide_a_field():
    def warp(xy):
        return scanned(xy) + 3.0 * (xy[:, :1] + 0.3 * xy[:, 1:] > 250)

    plate, _ = sim.noisy_plate(np.random.default_rng(3), 600, warp=warp)
    assert sim.reduce_quietly(plate).meta["solution"]["corrections"] == ["field", "step"]


def shifted_where(is_shifted):
    """A plate of 600 stars, on which some images are all shifted one way by 30 times the noise."""
    return difficult_plate(
        np.random.default_rng(4), 600, shift_arcsec=lambda xy, _: is_shifted(xy)[:, None] * [6.0, 0]
    )


def test_scattered_stars_with_one_offset_cost_no_second_selection(monkeypatch):
    def is_shifted(xy):
        nodes = 40 * np.mgrid[-1:2, -1:2].reshape(2, -1).T
        nearest = np.linalg.norm(xy[:, None] - nodes, axis=2).argmin(axis=0)
        return np.isin(np.arange(len(xy)), nearest)

    plate, select, calls = shifted_where(is_shifted), exposure.select_lens_and_model, []
    monkeypatch.setattr(exposure, "select_lens_and_model", lambda *a: calls.append(a) or select(*a))
    quick = plate.reduce()
    assert len(calls) == 1
    monkeypatch.setattr(seams, "_may_be_explained", lambda *_: True)
    assert np.array_equal(plate.reduce()["ra"], quick["ra"])
    assert len(calls) == 3


def test_a_displaced_patch_among_the_other_stars_is_still_paired():
    plate = shifted_where(lambda xy: np.hypot(*(xy - [15, -10]).T) < 10)
    result = plate.reduce()
    is_inside = np.hypot(result["x"] - 115, result["y"] - 90) < 9
    assert is_inside[~plate.is_target].sum() >= 8
    assert np.all(result["role"][is_inside & ~plate.is_target] == "rejected")
    assert all("local_fault" in flags for flags in result["flags"][is_inside])
