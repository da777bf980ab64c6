"""Settings for the manual as a site: sphinx-build -W docs site."""

project = "smpsym"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "smpsym"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"

autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_ivar = True
