"""The settings with which `make docs` builds the manual into a site."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import pdifmp

project = html_title = "pdifmp"
release = pdifmp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "code"
smartquotes_action = "D"  # only dashes, as docstrings quote Python strings such as "tem"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
# These keep an entry with several names, such as "y0, v0", as one entry.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"


def _write_inline_math(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_displayed_math(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    raise nodes.SkipNode


def _link_to_outside_markdown(app: Sphinx, page: str, source: list[str]) -> None:
    """Offer a Markdown file outside docs/ for download, as MyST would take it for a page."""
    source[0] = re.sub(r"\]\((\.\./[^)]+\.md)\)", r"](path:\1)", source[0])


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make a table of contents from each section of the index, so that pages are listed once."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            caption, pages = section.partition("\n")[0], re.findall(r"\(([\w-]+)\.md\)", section)
            lines = ["", "```{toctree}", f":caption: {caption}", ":hidden:", "", *pages, "```", ""]
            source[0] += "\n".join(lines)


def setup(app: Sphinx) -> None:
    """Add the site's own handling of links, Snakemake rules and formulas."""
    app.connect("source-read", _link_to_outside_markdown)
    app.connect("source-read", _add_navigation)
    app.add_lexer("snakemake", PythonLexer)
    # Formulas become MathML, so that the site needs no script from the network.
    app.add_html_math_renderer(
        "mathml",
        (_write_inline_math, None),
        (_write_displayed_math, None),
    )
