"""Shorten new output in the places where a page shortened the old output."""

from difflib import SequenceMatcher

from scripts.examples.comparison import CUT, lines_agree, wording


def cut_like(shown: list[str], real: list[str]) -> list[str]:
    """Return the real lines that correspond to the shown lines, with `...` for the others."""
    cuts = [n for n, line in enumerate(shown) if line.strip() == CUT]
    if not cuts:
        return real
    result, done = list[str](), 0
    for before, after in zip([-1, *cuts], [*cuts, len(shown)], strict=True):
        part, is_first, is_last = shown[before + 1 : after], before < 0, after == len(shown)
        if not part or done == len(real):
            continue
        free = range(done, len(real))
        if is_first:
            start = 0
        elif is_last:
            start = _find(part[0], real, free, max(done, len(real) - len(part)))
        else:
            likest = max(free, key=lambda n: SequenceMatcher(None, part[0], real[n]).ratio())
            start = _find(part[0], real, free, likest)
        end = len(real)
        if not is_last:
            usual = min(start + len(part), end) - 1
            end = _find(part[-1], real, range(start, end), usual) + 1
        result += [shown[before]] * (start > done) + real[start:end]
        done = end
    return result + [shown[cuts[-1]]] * (done < len(real))


def _find(line: str, real: list[str], places: range, usual: int) -> int:
    """Return the place of the same line, or else of the same words, that is nearest to `usual`."""
    same = [n for n in places if lines_agree(line, real[n])]
    alike = [n for n in places if wording(line) == wording(real[n])]
    return min(same or alike or [usual], key=lambda n: abs(n - usual))
