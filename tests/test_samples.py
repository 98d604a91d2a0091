"""`astroplate samples` copies the manual's files, and never harms a user's own."""

from pathlib import Path

import pytest

import astroplate
from astroplate import AstroplateWarning, InputError, sample_files
from tests.support.paths import ROOT


def contents(root):
    folders = (root / name for name in ("sample_plates", "configs", "examples"))
    files = (path for folder in folders for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(root): path.read_bytes() for path in files}


@pytest.mark.parametrize(("arguments", "place"), [((), "the current folder"), (("a/b",), "a/b")])
def test_the_copy_equals_the_checkout(cli, arguments, place):
    outcome = cli("samples", *arguments)
    assert (outcome.code, outcome.out) == (0, "")
    assert outcome.err == f"Wrote sample_plates/, configs/, examples/ in {place}.\n"
    assert contents(Path(*arguments)) == contents(ROOT)
    assert cli("samples", *arguments).err.startswith("Wrote nothing")
    assert cli("samples", *arguments, "-q").err == ""


def test_a_changed_file_is_kept_and_a_missing_file_is_restored(cli):
    cli("samples")
    Path("configs/reduce.yaml").write_text("mine")
    Path("examples/archive.mk").unlink()
    outcome = cli("samples")
    assert outcome.code == 0
    assert "Wrote 1 missing file: examples/archive.mk." in outcome.err
    assert "were kept: configs/reduce.yaml." in outcome.err
    assert contents(Path()) == contents(ROOT) | {Path("configs/reduce.yaml"): b"mine"}


def test_a_file_in_the_place_of_a_folder_is_refused(cli):
    Path("configs").write_text("mine")
    cli("samples").refused(2, "configs cannot be made", "Choose another folder")
    assert Path("configs").read_text() == "mine"
    assert contents(Path()) == {}


def test_from_python(tmp_path):
    written = astroplate.samples(tmp_path)
    assert {path.relative_to(tmp_path) for path in written} == set(contents(ROOT))
    written[0].write_text("mine")
    with pytest.warns(AstroplateWarning, match=written[0].name):
        assert astroplate.samples(str(tmp_path)) == []
    with pytest.raises(InputError, match="must be a path"):
        astroplate.samples(None)


def test_an_installation_without_the_samples_says_so(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sample_files, "_PACKAGE", tmp_path / "astroplate")
    cli("samples").refused(2, "Install astroplate again")
