"""Sphinx's settings. The source is the project's root, so that links work as plain Markdown too."""

import epldist

project = "epldist"
release = epldist.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinxarg.ext"]

html_theme = "furo"
html_title = f"epldist {release}"
html_show_copyright = False
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 240
nb_output_stderr = "remove"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": True}
numpydoc_show_class_members = False
