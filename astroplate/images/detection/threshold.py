"""Choose the detection threshold so that few of the detections are peaks of the noise."""

import numpy as np

from astroplate.images.image import Pixels

_FALSE_SHARE = 0.01
_THRESHOLDS = np.arange(3.5, 5.01, 0.05)
_DIP_SIGMAS = 2.5


def choose_threshold(sigmas: Pixels) -> float:
    """Return the lowest threshold at which noise gives 1% of the peaks of a filtered image.

    Noise has as many dips as peaks, and stars add only peaks. In Gaussian noise, the number of dips
    deeper than t sigmas is proportional to t exp(−t²/2). So the many shallow dips predict the few
    high peaks. A rich field is thus searched deeper than a sparse one.
    """
    peaks, n_dips = _peaks(sigmas, _THRESHOLDS[0]), len(_peaks(-sigmas, _DIP_SIGMAS))
    n_false = n_dips * _THRESHOLDS / _DIP_SIGMAS * np.exp((_DIP_SIGMAS**2 - _THRESHOLDS**2) / 2)
    n_peaks = len(peaks) - np.searchsorted(np.sort(peaks), _THRESHOLDS)
    return float(_THRESHOLDS[n_false <= _FALSE_SHARE * n_peaks].min(initial=_THRESHOLDS[-1]))


def _peaks(sigmas: Pixels, least: float) -> Pixels:
    """Return the values above `least` that no neighbouring pixel exceeds."""
    padded = np.pad(sigmas, 1, constant_values=-np.inf)
    at = np.flatnonzero(padded > least)
    values = padded.take(at)
    is_peak = np.ones(len(at), dtype=bool)
    for offset in (1, *(padded.shape[1] + np.arange(-1, 2))):
        is_peak &= (padded.take(at + offset) <= values) & (padded.take(at - offset) <= values)
    return values[is_peak]
