"""Sphinx's settings. The source is the project's root, so that links work as plain Markdown too."""

from sphinx.application import Sphinx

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
smartquotes = False  # it would turn the dashes of a flag into one

nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 240
nb_output_stderr = "remove"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "exclude-members": "add_note, with_traceback"}
numpydoc_show_class_members = False


def _without_fields(app: Sphinx, what: str, name: str, value: object, *rest: object) -> object:
    """Show no signature for a fit, which users get from a function and never build."""
    return ("", None) if value is epldist.Fit or value is epldist.MixtureFit else None


def setup(app: Sphinx) -> None:
    """Connect the hook."""
    app.connect("autodoc-process-signature", _without_fields, priority=100)
