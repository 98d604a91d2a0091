"""What MkDocs does for the manual's site, beyond what mkdocs.yml can say."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from pygments.formatters import HtmlFormatter
from pygments.lexers.shell import BashSessionLexer

# Pygments would take a header line such as "# time: 1910-04-01" for a command at root's prompt.
BashSessionLexer._ps1rgx = re.compile(r"(\$ )(.*\n?)")


@event_priority(-100)  # The search plugin must write its index first.
def on_post_build(config: MkDocsConfig) -> None:
    """Write the colours of the code, and the search index as a script for theme/search/main.js."""
    site = Path(config.site_dir)
    colours = HtmlFormatter(style="default").get_style_defs(".highlight")
    (site / "css" / "code.css").write_text(colours, "utf-8")
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "sections.js").write_text(f"const sections = {index}.docs;\n", "utf-8")
