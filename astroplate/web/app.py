"""The Flask application: one page, which is also the table alone as CSV or in EFRAT-2's layout."""

import re
from datetime import datetime
from functools import partial
from typing import Any

import flask

from astroplate.errors import InputError
from astroplate.ratan.phrases import Phrase
from astroplate.ratan.site import DEFAULT_TEMPERATURE_C, SEA_LEVEL_HPA
from astroplate.settings import Settings, as_text
from astroplate.sky.timekeeping import zone_named
from astroplate.tables.writing import as_csv
from astroplate.web.fields import FORM_FIELDS, MOST_ROWS, OPTIONAL_COLUMNS
from astroplate.web.form import Submission
from astroplate.web.planner import Planner, chosen_columns
from astroplate.web.results import shown_result
from astroplate.web.wording import LANGUAGES, WORDING, say

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Vary": "Accept-Language",
}
_DOWNLOADS = {"csv": ("text/csv", "csv"), "efrat": ("text/plain", "txt")}
_MOST_SUGGESTED = 2000  # names from the catalogue, in the list under the field `object`


def create_app(planner: Planner) -> flask.Flask:
    """Return the WSGI application. It has three fixed addresses, and serves no folder."""
    app = flask.Flask(__name__, static_folder=None)
    app.jinja_options = {"autoescape": True, "trim_blocks": True, "lstrip_blocks": True}
    app.add_url_rule("/", "page", partial(_answer, planner))
    app.add_url_rule("/style.css", "style", partial(_asset, "style.css", "text/css"))
    app.add_url_rule("/icon.svg", "icon", partial(_asset, "icon.svg", "image/svg+xml"))

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    return app


def _asset(name: str, mimetype: str) -> flask.Response:
    return flask.send_file(f"templates/{name}", mimetype)


def _answer(planner: Planner) -> flask.Response:
    """Answer the current request. Any mistake in it gives the status 400."""
    form = Submission.of(flask.request.args.to_dict(flat=False))
    language = form.valid.get("lang") or flask.request.accept_languages.best_match(LANGUAGES, "en")
    layout, result = form.typed.get("format", "html").lower(), None
    if not form.is_blank and (settings := form.settings(planner.request)):
        try:
            if layout in _DOWNLOADS:
                return _download(planner, form, settings, layout)
            result = shown_result(planner.ephemeris(form, settings), form)
        except InputError as error:
            if not isinstance(phrase := error.args[0], Phrase):
                raise  # Flask logs the message for the operator, and does not show it.
            form.complain(phrase, planner.source_names[:_MOST_SUGGESTED])
    if layout != "html":
        lines = (f"{name}: {wrong.text(language)}\n" for name, wrong in form.complaints.items())
        return flask.Response("".join(lines), 400, mimetype="text/plain")
    return flask.Response(_page(planner, form, language, result), 400 if form.complaints else 200)


def _download(
    planner: Planner, form: Submission, settings: Settings, layout: str
) -> flask.Response:
    """Return the table alone, as a file whose name has only letters, digits and plain marks."""
    if layout == "csv":
        content = as_csv(chosen_columns(planner.ephemeris(form, settings), form))
    else:
        content = planner.efrat_text(form, settings).encode()
    mimetype, extension = _DOWNLOADS[layout]
    words = re.findall(r"[A-Za-z0-9+-]+", f"{form.valid['object']} {str(settings.ratan.date)[:10]}")
    response = flask.Response(content, mimetype=mimetype)
    name = f"ratan_{'_'.join(words)}.{extension}"
    response.headers.set("Content-Disposition", "attachment", filename=name)
    return response


def _page(planner: Planner, form: Submission, language: str, result: dict[str, Any] | None) -> str:
    """Return the HTML of the form, followed by the result if there is one."""
    settings = planner.request.settings()
    defaults = {
        "weather.temperature": str(DEFAULT_TEMPERATURE_C),
        "weather.pressure": str(SEA_LEVEL_HPA),
    } | as_text(settings, ("ratan.", "feature.", "weather."))
    today = datetime.now(zone_named(settings.ratan.zone)).date().isoformat()
    return flask.render_template(
        "page.html",
        t=partial(say, language),
        language=language,
        languages=LANGUAGES,
        form=form,
        typed={"date": defaults.get("ratan.date", today)} if form.is_blank else form.typed,
        defaults={
            name: defaults.get(declared.setting or "", "").removesuffix(".0")
            for name, declared in FORM_FIELDS.items()
        },
        fields=FORM_FIELDS,
        optional_columns=OPTIONAL_COLUMNS,
        bodies=WORDING["body"],
        n_listed=len(planner.source_names),
        listed=planner.source_names[:_MOST_SUGGESTED],
        most_rows=MOST_ROWS,
        today=today,
        result=result,
    )
