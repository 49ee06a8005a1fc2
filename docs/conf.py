"""Build the manual, the notebooks and the reference into a site: `make docs`."""

from noma_opt import __version__

project = "noma_opt"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# The source folder is the whole checkout, so that the pages' links work on the site too.
include_patterns = ["index.rst", "README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
html_theme = "furo"
html_title = f"noma_opt {release}"
html_show_copyright = False
html_copy_source = False
highlight_language = "text"
default_role = "code"

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the tests run the notebooks

autodoc_typehints = "none"  # the docstrings give shapes and units
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
# Shapes such as "(users,)" are words, and must not be looked up as names.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
