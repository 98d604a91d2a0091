"""The outputs that a function makes besides its result: plots, and the files of each plate."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from astroplate.api.arguments import PathLike, is_path
from astroplate.errors import InputError, suggest
from astroplate.plate.input.input_files import input_files
from astroplate.plate.reports import EXTRA_FILES
from astroplate.plots import PLOT_SUFFIXES
from astroplate.settings import Request
from astroplate.tables.files import check_destinations, write_files


class FigureLike(Protocol):
    """A matplotlib Figure. Naming that class would import matplotlib, which is slow."""

    def savefig(self, fname: Any) -> None:
        """Save the figure in a file."""


PlotLike: TypeAlias = PathLike | FigureLike


def check_outputs(
    plot: PlotLike | None,
    request: Request,
    inputs: Iterable[object],
    others: Mapping[str, tuple[Path | None, Sequence[str]]] | None = None,
) -> None:
    """Raise `InputError` if an output cannot be made or would replace an input, before any work.

    `others` maps the name of each further output to its path and its allowed extensions.
    """
    if not is_path(plot):
        check_figure(plot)
    outputs = {"plot": (Path(plot) if is_path(plot) else None, PLOT_SUFFIXES), **(others or {})}
    if any(path for path, _ in outputs.values()):
        check_destinations(outputs, input_files(request.settings(), request.config_path, *inputs))


def check_figure(figure: object) -> None:
    """Raise `InputError` unless the thing to draw on is an empty Figure, or None."""
    if figure is not None and not hasattr(figure, "savefig"):
        raise InputError(
            f"plot cannot be of the type {type(figure).__name__}. Give a path such as "
            "'plot.png', or an empty matplotlib Figure."
        )
    if getattr(figure, "axes", None):
        raise InputError("the Figure given as plot has axes already. Give an empty Figure.")


def make_plot(plot: PlotLike, draw: Callable[..., Any], *results: Any) -> None:
    """Draw results with a function of `plots`, on the Figure or in the file that `plot` is."""
    from astroplate.plots.page import figure_bytes

    if is_path(plot):
        write_files({Path(plot): figure_bytes(draw(*results), Path(plot))})
    else:
        draw(*results, figure=plot)


def extra_files(also: str | Iterable[str]) -> list[str]:
    """Return the kinds of file that the argument `also` asks for, or raise `InputError`."""
    named = [also] if isinstance(also, str) else also
    kinds = sorted(str(kind).lower().removeprefix(".") for kind in named)
    for kind in kinds:
        if kind not in EXTRA_FILES:
            raise InputError(f"also: '{kind}' is not known. {suggest(kind, EXTRA_FILES)}")
    return kinds


def as_files(plates: Sequence[Any]) -> list[Path]:
    """Return the plates of an output folder as paths. A plate in memory raises `InputError`."""
    if not all(map(is_path, plates)):
        raise InputError(
            "the results in out_dir are named after the plates' files. Save each plate in a file."
        )
    return list(map(Path, plates))
