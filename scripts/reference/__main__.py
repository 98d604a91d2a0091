"""Rewrite the reference pages that are out of date, and name them."""

from scripts.reference.pages import DOCS, GENERATORS, refreshed

for name in GENERATORS:
    old = (DOCS / name).read_text("utf-8")
    if (new := refreshed(name, old)) != old:
        (DOCS / name).write_text(new, "utf-8")
        print(f"Rewrote docs/{name}.")
