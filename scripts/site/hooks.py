"""The step that MkDocs takes after it has built the manual's site."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from pygments.formatters import HtmlFormatter


@event_priority(-100)  # The search plugin must write its index first.
def on_post_build(config: MkDocsConfig) -> None:
    """Write the colours of the code, and the search index as a script for theme/search/main.js."""
    site = Path(config.site_dir)
    colours = HtmlFormatter(style="default").get_style_defs(".highlight")
    (site / "css" / "code.css").write_text(colours, "utf-8")
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "sections.js").write_text(f"const sections = {index}.docs;\n", "utf-8")
