"""
Sphinx builds the manual from the root of the clone, so that its links are the same there as on the
site.
"""

project = "maskedglm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst", "vignettes/*.md"]
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_show_copyright = False
html_theme_options = {
    "page_width": "1200px",
    "description": "Regression on privately released data",
}
