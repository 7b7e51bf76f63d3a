"""The manual's site, which `make docs` builds. Its sources are read from the repository's root, so that
the same relative links work here and on GitHub."""

import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

from atsm import __version__

project = "atsm"
release = __version__
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/**/*.md", "CHANGELOG.md", "CONTRIBUTING.md"]
# Spares Sphinx a walk through environments and results.
exclude_patterns = [".*", "build", "outputs", "results"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Options such as --model keep their two hyphens, and values such as "afns" their straight quotes.
smartquotes = False
highlight_language = "text"
lexers["csv"] = TextLexer()

# The reference: _site/reference.py writes its pages, and autodoc reads the docstrings.
sys.path.append(str(Path(__file__).with_name("_site")))
extensions.append("reference")
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
toc_object_entries_show_parents = "hide"
napoleon_use_param = False
# Napoleon's own would take the words before a colon for a type, and list only one attribute to a line.
napoleon_custom_sections = ["Returns", ("Attributes", "params_style")]

html_theme = "furo"
html_title = f"atsm {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_extra_path = ["_site/index.html"]
