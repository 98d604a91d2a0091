"""Fill the template of index.html, which holds its own style, scripts and data."""

import base64
import hashlib
from collections.abc import Iterator
from importlib import resources

import numpy as np
from jinja2 import Environment, StrictUndefined

from astroplate.batch.report.survey import ArchiveSurvey, readable
from astroplate.version import __version__

_SCRIPTS = ("plates.js", "canvas.js", "sky.js", "trend.js", "table.js", "main.js")
_BLOCK_ROWS = 2000  # The data is written, and parsed by the browser, in blocks of this many plates.


def report_text(survey: ArchiveSurvey) -> Iterator[str]:
    """Return the text of index.html in pieces. The same records always give the same text."""
    style, script = _source("style.css"), "\n".join(map(_source, _SCRIPTS))
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"readable": readable, "grouped": "{:,}".format, "sentence": _sentence}
    rms_arcsec = survey.figures.rms_arcsec[np.isfinite(survey.figures.rms_arcsec)]
    starts = range(0, len(survey.rows), _BLOCK_ROWS)
    return environment.from_string(_source("index.html")).generate(
        version=__version__,
        n_plates=len(survey.rows),
        n_series=sum(len(series.usual) > 0 for series in survey.series),
        counts=survey.counts,
        median_rms_arcsec=float(np.median(rms_arcsec)) if len(rms_arcsec) else None,
        causes=sorted(enumerate(survey.index.causes), key=lambda item: -item[1].n_plates),
        # The survey's JSON is safe inside a script element, so the template does not escape it.
        shared=survey.shared_json(),
        blocks=(",\n".join(survey.rows[at : at + _BLOCK_ROWS]) for at in starts),
        style=style,
        script=script,
        style_hash=_policy_hash(style),
        script_hash=_policy_hash(script),
    )


def _source(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _policy_hash(text: str) -> str:
    """Return the hash by which the page's Content Security Policy allows this text alone."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _sentence(text: str) -> str:
    """Return a text with a capital letter, unless it begins with the name of a setting."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
