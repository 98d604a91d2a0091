"""The label of a plate's camera, from a log or a header."""

from pathlib import Path

import pytest

from astroplate.batch.fingerprint import Fingerprinter
from astroplate.notation.yaml_text import Entry
from astroplate.settings import Request, as_text
from astroplate.tables.log import read_log


def logged(folder, headings, cells):
    (folder / "log.csv").write_text(f"plate,{headings}\na.csv,{cells}\n")
    request = Request().with_log(folder / "log.csv", read_log)
    assert request.log.warnings == []
    return request.settings((), folder / "a.csv")


@pytest.mark.parametrize("heading", ["camera", "Camera", "camera_name", "plate.camera_name"])
def test_a_log_labels_the_camera(tmp_path, heading):
    settings = logged(tmp_path, f"time,{heading}", "1950-01-01,Zeiss 2 m")
    assert (settings.plate.camera_name, settings.camera.file) == ("Zeiss 2 m", None)


def test_a_log_may_hold_nothing_but_the_cameras(tmp_path):
    assert logged(tmp_path, "camera", "Zeiss").plate.camera_name == "Zeiss"
    assert logged(tmp_path, "camera.file", "z.yaml").camera.file == str(tmp_path / "z.yaml")


def test_a_label_and_a_camera_file_stay_apart(tmp_path):
    settings = logged(tmp_path, "camera,camera.file", "Zeiss,z.yaml")
    assert (settings.plate.camera_name, Path(settings.camera.file).name) == ("Zeiss", "z.yaml")


def test_a_header_needs_camera_name_and_a_line_camera_is_still_a_comment():
    comments = [Entry("camera", "rebuilt in 1950", "a.csv"), Entry("camera", "see below", "a.csv")]
    assert Request().settings(comments).plate.camera_name is None
    assert Request().settings([Entry("camera_name", "Z", "a.csv")]).plate.camera_name == "Z"


def test_the_label_changes_no_record_of_a_single_reduction(tmp_path):
    plain, labelled = Request().settings(), logged(tmp_path, "camera", "Zeiss")
    assert as_text(plain) == as_text(labelled)
    fingerprinter = Fingerprinter()
    recipes = {fingerprinter.of(tmp_path / "a.csv", s, Request(), {}) for s in (plain, labelled)}
    assert len(recipes) == 1


@pytest.mark.parametrize("heading", ["series", "telescope", "instrument", "target_ids"])
def test_a_log_of_plates_and_labels_alone_has_its_headings_found(tmp_path, heading):
    (tmp_path / "log.csv").write_text(f"plate,{heading}\na.csv,first\nb.csv,second\n")
    assert [plate.name for plate in read_log(tmp_path / "log.csv").plates] == ["a.csv", "b.csv"]
