"""The manual's site, which `make docs` builds. Its sources are read from the repository's root, so that
the same relative links work here and on GitHub."""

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
# Options such as --model keep their two hyphens.
smartquotes_action = "qe"
highlight_language = "text"
lexers["csv"] = TextLexer()

html_theme = "furo"
html_title = f"atsm {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_extra_path = ["_site/index.html"]
