"""The runner of examples notices what is wrong with a page, and mends only that."""

import numpy as np
import pytest
from PIL import Image

from scripts.examples.checking import check_page
from scripts.examples.pages import Fault, steps_of
from scripts.examples.pictures import MOST_BYTES, copy_plot


def block(language, *lines):
    return "\n".join([f"```{language}", *lines, "```", ""])


@pytest.fixture
def run(tmp_path):
    """Runs a page, and returns the messages about it and its text afterwards."""

    def call(text, update=False):
        (tmp_path / "page.md").write_text(text)
        faults = check_page(tmp_path / "page.md", tmp_path / "store", update=update).faults
        return [fault.message for fault in faults], (tmp_path / "page.md").read_text()

    return call


def test_commands_share_a_terminal_a_folder_and_variables(run):
    page = "<!-- file: in/a.txt -->\n" + block("text", "words")
    page += block("console", "$ ls", "configs examples in sample_plates", "$ cd in; A=5")
    page += block(
        "console",
        *("$ cat a.txt; echo $A >&2; \\", "    test -t 1 && echo terminal"),
        *("words", "5", "terminal", "$ (exit 2)", "$ echo $?", "2"),
    )
    assert run(page) == ([], page)


def test_statements_share_variables_and_show_warnings_and_errors(run):
    page = block("pycon", ">>> import warnings", ">>> for n in range(3):", "...     n", "...")[:-4]
    page += "0\n...\n```\n" + block(
        "pycon",
        *(">>> print(1, n, sep='\\n')", "...", "2"),
        *(">>> warnings.warn('old', DeprecationWarning)", "DeprecationWarning: old"),
        *(">>> int(None or 'x')", "Traceback (most recent call last):", "..."),
    )
    assert run(page) == ([], page)


@pytest.mark.parametrize(
    ("page", "phrase"),
    [
        (block("console", "$ echo 58 stars", "59 stars"), "+58 stars"),
        (block("console", "$ false", "..."), "failed"),
        (block("console", "$ false", "$ echo $?", "2"), "+1"),
        (block("console", "$ true", "$ echo $?", "1"), "+0"),
        (block("pycon", ">>> 1 / 0", "..."), "ZeroDivisionError"),
        (block("pycon", ">>> import warnings; warnings.warn('mind')"), "+UserWarning: mind"),
        ("<!-- plot: a.png -->\n![A plot](a.png)\n", "No example above has made a.png"),
    ],
)
def test_a_wrong_page_fails_and_is_left_as_it_is(run, page, phrase):
    (message,), after = run(page)
    assert phrase in message
    assert after == page


@pytest.mark.parametrize(
    "page",
    [
        block("sh", "ls"),
        block("python", "print(1)"),
        block("", "ls"),
        block("text", "$ ls"),
        block("console", "ls"),
        "Text\n\n    ls\n",
        "- Item\n\n    ```bash\n    ls\n    ```\n",
        "<!-- not run: -->\n" + block("sh", "ls"),
        "<!-- file: a.txt -->\nText\n",
    ],
)
def test_a_block_cannot_escape_unmarked(page):
    assert [type(step) for step in steps_of(page)] == [Fault]


def test_an_update_rewrites_only_what_differs(run):
    page = "- Item\n\n    ```console\n    $ echo 1.348\n    1.347\n    $ seq 9\n    {}\n    ...\n"
    page += "    $ echo new\n{}    ```\n"
    assert run(page.format(70, ""), update=True) == ([], page.format(1, "    new\n"))


def test_an_update_does_not_accept_a_failure(run):
    page = block("console", "$ cat absent")
    (message,), after = run(page, update=True)
    assert "No such file" in message
    assert after == page


def test_the_cache_is_shared_unless_the_page_shows_it(run, tmp_path):
    mark = "$ mkdir -p $ASTROPLATE_CACHE; touch $ASTROPLATE_CACHE/{}"
    assert run(block("console", mark.format("a")))[0] == []
    assert run(block("console", mark.format("b # astroplate cache")))[0] == []
    assert [path.name for path in (tmp_path / "store" / "cache").iterdir()] == ["a"]


def test_a_picture_is_small_and_is_rewritten_only_for_a_visible_change(tmp_path):
    plot, picture = tmp_path / "plot.png", tmp_path / "images" / "plot.png"
    Image.fromarray(np.random.default_rng(1).integers(0, 256, (400, 500, 3), np.uint8)).save(plot)
    assert copy_plot(plot, picture)
    assert picture.stat().st_size <= MOST_BYTES < plot.stat().st_size
    pixels, was_written = np.full((200, 300, 3), 255, np.uint8), []
    for side in (0, 2, 8):
        pixels[:side, :side] = 0
        Image.fromarray(pixels).save(plot)
        was_written.append(copy_plot(plot, picture))
    assert was_written == [True, False, True]
