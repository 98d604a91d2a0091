"""Describe what users of astroplate rely on: commands, settings, functions, columns and keys.

At a release, save the description with the released code on the path:

    python -P tests/support/interface.py tests/formats/interface_VERSION.json

This module imports no other test module, so it can describe any checkout. Every collection of names
is a dict, whose order is the order that a user sees.
"""

import contextlib
import inspect
import io
import json
import re
import shlex
import shutil
import sys
import tempfile
from functools import reduce
from pathlib import Path

import click
import numpy as np
import yaml
from astropy.table import Table

import astroplate
import astroplate.solver
from astroplate.cli.main import astroplate as main_command
from astroplate.cli.main import run
from astroplate.settings import Settings
from astroplate.settings.fields import FIELDS

_ROOT = Path(__file__).parents[2]
_DATES = ("1950-03-01", "1960-09-01", "1970-03-10", "1980-09-10", "1990-06-01")
_SERIES = " ".join(f"{date}.csv" for date in _DATES)
_DOUBLES = " ".join(f"doubles/simulated_{year}-09-05.csv" for year in (1974, 1984, 1994))
_ONE_DAY = "--date 2024-06-21 --azimuth 0"

# The files that each command line writes to out/ are described. ECSV files state their units.
RUNS = {
    "reduce": "reduce 1950-03-01.csv --model six -o out/result.ecsv "
    "--dependences out/dependences.ecsv --solution out/solution.json",
    "reduce, automatic model": "reduce 1950-03-01.csv -o x.csv --solution out/solution.json",
    "reduce, local solutions": "reduce 1950-03-01.csv --model six --set fit.nearest=8 "
    "-o out/result.ecsv --dependences out/dependences.ecsv --solution out/solution.json",
    "reduce, two steps": "reduce narrow.csv --via 1950-03-01.csv --model six -o out/result.ecsv "
    "--dependences out/dependences.ecsv --solution out/solution.json",
    "reduce, satellite": "reduce simulated_satellite_1984.csv -c geostationary.yaml "
    "-o out/result.ecsv --dependences out/dependences.ecsv --solution out/solution.json",
    "reduce, camera": "reduce simulated_zeiss/five_stars.csv --camera camera_1.yaml "
    "-o x.csv --solution out/solution.json",
    "batch": "reduce 1950-03-01.csv --model six --out-dir out",
    "calibrate": f"calibrate {_SERIES} -o out/camera.yaml --set camera.distortion=3 "
    "--set camera.decentring=on --set camera.aspect=on --set camera.skew=on",
    "calibrate, tangential distortion": "calibrate simulated_zeiss/plate1.csv -o out/camera.yaml "
    "--set camera.tangential=on",
    "propmotion": f"propmotion {_SERIES} --model six -o out/result.ecsv",
    "propmotion, parallaxes": f"propmotion {_SERIES} --model six --parallax -o out/result.ecsv",
    "doubles measure": f"doubles measure {_DOUBLES} -c doubles/refractor.yaml -o out/result.ecsv",
    "doubles orbit, amp": "doubles orbit -c doubles/61cyg.yaml -o out/result.ecsv "
    "--budget out/budget.ecsv",
    "doubles orbit, fit": "doubles orbit long_arc.csv --method fit --parallax 50+-1 "
    "-o out/result.ecsv --residuals out/residuals.ecsv --samples out/samples.ecsv",
    "doubles orbit, posterior": "doubles orbit short_arc.csv --method posterior "
    "--parallax 50+-1 --mass 3.2+-0.3 -o out/result.ecsv",
    "doubles ephem": "doubles ephem orbit.csv --epochs 2030 -o out/result.ecsv",
    "doubles ephem, samples": "doubles ephem draws.csv --epochs 2030 -o out/result.ecsv",
    "ratan-eph": f"ratan-eph Sun {_ONE_DAY} -o out/result.ecsv --refusals out/refusals.ecsv",
    "ratan-eph, feature": f"ratan-eph Moon {_ONE_DAY} --feature '10 -11' -o out/result.ecsv",
    "ratan-eph, fixed source": f"ratan-eph Crab {_ONE_DAY} --position '83.6 +22' --mode azimuth "
    "-o out/result.ecsv",
    "ratan-offsets": "ratan-offsets timings.csv -o out/result.ecsv "
    "--instrument out/instrument.ecsv",
    "radar-au": "radar-au radio/simulated_echoes_1961.csv -o out/result.ecsv "
    "--residuals out/residuals.ecsv --budget out/budget.ecsv",
    "forecast reduction": "forecast reduction --tilt 10 --distortion 5e-8 --focal-length 2000 "
    "--zenith 60 -o out/result.ecsv",
    "forecast motions": "forecast motions --controls 8 --galaxies 10 -o out/result.ecsv",
    "forecast ratan": "forecast ratan --dec 20 -o out/result.ecsv",
}
# The keys inside these mappings depend on the input, or are described elsewhere.
_VARIABLE_MAPPINGS = ("sha256", "settings", "waves", "variation", "correlation", "scatter")


def commands(command=main_command, path="astroplate"):
    """Return the options and the positional arguments of a command and of its subcommands."""
    context = click.Context(command, **command.context_settings)
    options, arguments = {}, {}
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            arguments[parameter.name] = {"nargs": parameter.nargs, "required": parameter.required}
            continue
        offered = [] if "--set" in parameter.opts else parameter.shell_complete(context, "")
        options[max(parameter.opts, key=len)] = {
            "flags": parameter.opts,
            "takes_value": not parameter.is_flag,
            "repeatable": parameter.multiple,
            "required": parameter.required,
            "choices": [item.value for item in offered if item.type == "plain"],
        }
    found = {path: {"options": options, "arguments": arguments}}
    for name, subcommand in getattr(command, "commands", {}).items():
        found |= commands(subcommand, f"{path} {name}")
    return found


def settings():
    """Return the default of every setting, and the words that it accepts if it is a choice."""
    return {
        key: {
            "default": reduce(getattr, key.split("."), Settings()),
            "choices": list(getattr(field.metadata["parse"], "words", ())),
        }
        for key, field in FIELDS.items()
    }


def python_names():
    """Return the parameters of the public functions, and the bases of the public exceptions."""
    public = {name: getattr(astroplate, name) for name in astroplate.__all__}
    return {
        "astroplate": list(public),
        "astroplate.solver": [
            n for n in astroplate.solver.__all__ if hasattr(astroplate.solver, n)
        ],
        "functions": {n: parameters(f) for n, f in public.items() if inspect.isfunction(f)},
        "exceptions": {
            name: [base.__name__ for base in value.__mro__[1:-1]]
            for name, value in public.items()
            if inspect.isclass(value)
        },
    }


def parameters(function):
    """Return the kind and the default of each parameter of a function."""
    return {
        p.name: {
            "kind": p.kind.name,
            "default": None if p.default is p.empty else repr(p.default),
            "required": p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD),
        }
        for p in inspect.signature(function).parameters.values()
    }


def outputs(name):
    """Run one of `RUNS` where `write_inputs` has run, and describe each file that it writes."""
    shutil.rmtree("out", ignore_errors=True)
    Path("out").mkdir()
    with contextlib.redirect_stderr(io.StringIO()) as err:
        status = run(shlex.split(RUNS[name]))
    assert status == 0, err.getvalue()
    return {path.name: _layout(path) for path in sorted(Path("out").glob("[!.]*"))}


def _layout(path):
    """Return the unit of each column of a table, or the keys of a JSON or YAML file."""
    text = path.read_text()
    if path.suffix == ".csv":
        return dict.fromkeys(text.partition("\n")[0].split(","))
    if path.suffix == ".ecsv":
        header = re.match(r"(#.*\n)+.*\n", text)[0]
        table = Table.read(header.splitlines(), format="ascii.ecsv")
        return {name: column.unit and str(column.unit) for name, column in table.columns.items()}
    return dict.fromkeys(
        _keys(json.loads(text) if path.suffix == ".json" else yaml.safe_load(text))
    )


def _keys(value, prefix=""):
    """Yield the dotted keys of a document. The first item of a list stands for all its items."""
    if isinstance(value, list) and value:
        yield from _keys(value[0], prefix)
    elif isinstance(value, dict):
        for key, inner in value.items():
            if re.search(r":\d", key):  # The fit decides how many numbered constants there are.
                continue
            yield prefix + key
            if key not in _VARIABLE_MAPPINGS:
                yield from _keys(inner, f"{prefix}{key}.")


def write_inputs():
    """Put the input files of `RUNS` in the working folder."""
    shutil.copytree(_ROOT / "sample_plates", ".", dirs_exist_ok=True)
    for path in ("configs/geostationary.yaml", "tests/formats/camera_1.yaml"):
        shutil.copy(_ROOT / path, ".")
    rng = np.random.default_rng(0)
    _write_plates(rng)

    # The orbit is circular, with a period of 50 years, a radius of 1″ and an inclination of 40°.
    for name, years in (("long_arc", np.arange(0, 60, 4)), ("short_arc", np.arange(5))):
        phase = 2 * np.pi * years / 50
        noise = rng.normal(0, 0.01, (3, len(years)))
        north, east = np.cos(phase) + noise[0], 0.766 * np.sin(phase) + noise[1]
        theta, rho = np.degrees(np.arctan2(east, north)) % 360, np.hypot(east, north)
        rv = 7.66 * np.cos(phase) + 10 * noise[2]  # This is in km/s, for a parallax of 50 mas.
        rows = [(*row, 0.1) for row in zip(1950.0 + years, theta, rho, rv, strict=True)]
        rows = rows if name == "long_arc" else [(*row[:3], "", "") for row in rows]
        _write(f"{name}.csv", "epoch,theta,rho,rv,rv_error", rows)
    names, elements = "period,a,e,i,node,omega,t_peri", (1, 0.1, 40, 10, 20, 1950)
    _write("orbit.csv", f"name,{names}", [("pair", 50, *elements)])
    _write("draws.csv", f"name,draw,{names}", [("pair", k, 50 + k, *elements) for k in range(20)])

    sources = [("T", 5, ""), *((f"R{dec}", dec, "reference") for dec in (-5, 8, 20))]
    rows = [(*s, azimuth, rng.normal(0.1, 0.01), 0.01) for s in sources for azimuth in (-40, 0, 50)]
    _write("timings.csv", "id,dec,role,azimuth,residual,error", rows)


def _write_plates(rng):
    """Write plates of one field on the equator at `_DATES`, and a narrow plate of its centre.

    The plates have a magnitude equation and a wave, so that a camera file has every section.
    """
    ra, dec, mag = rng.uniform((9, -1, 8), (11, 1, 12), (100, 3)).T
    ids = [f"star{k}" for k in range(len(ra))]
    for k, date in enumerate(_DATES):
        from_axis = np.radians(ra - 10 + 0.05 * k)
        x, y = 2000 * np.tan(from_axis), 2000 * np.tan(np.radians(dec)) / np.cos(from_axis)
        x += 0.001 * (mag - 10) + 0.002 * np.sin(y / 6) + rng.normal(0, 0.001, len(x))
        y += rng.normal(0, 0.001, len(y))
        rows = [(*row, 0, 0) for row in zip(ids, x, y, mag, ra, dec, strict=True)]
        rows[-1] = (*rows[-1][:4], "", "", "", "")
        header = f"# time: {date}\n# temperature: {5 * k}\n"
        _write(f"{date}.csv", header + "id,x,y,mag,ra,dec,pmra,pmdec", rows)
    central = [row[:3] for row in rows if np.hypot(*row[1:3]) < 20]
    _write("narrow.csv", f"# time: {_DATES[0]}\nid,x,y", [*central, ("faint", 1, 1)])


def _write(path, header, rows):
    Path(path).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))


def _save(path):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        files = {name: outputs(name) for name in RUNS}
    found = {"commands": commands(), "settings": settings(), **python_names(), "outputs": files}
    text = json.dumps({"version": astroplate.__version__, **found}, indent=1)
    # The innermost lists and mappings take one line each, unless they are long.
    for pattern in (r"\[[^\[\]{}]*\]", r"\{[^{}]*\}"):
        text = re.sub(pattern, lambda m: _on_one_line(m[0]), text)
    Path(path).write_text(text + "\n")


def _on_one_line(text):
    line = json.dumps(json.loads(text))
    return line if len(line) < 300 else text


if __name__ == "__main__":
    _save(sys.argv[1])
