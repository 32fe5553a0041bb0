"""The manual. Building it runs the vignettes, and neither building nor reading needs a network."""

import os
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import oclust_stats

project = "oclust-stats"
release = oclust_stats.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_build"]
default_role = "py:obj"

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
# Without textmacros, an escaped underscore in \texttt shows its backslash.
mathjax3_config = {
    "loader": {"load": ["[tex]/textmacros"]},
    "tex": {"packages": {"[+]": ["textmacros"]}},
}

# The kernels inherit this, and any other backend would leave the figures out.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 900  # the first cell may have to compile the kernels
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars, and the sampler's log

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # or names such as labels_ lose their underscore

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False


def gather_vignettes(app: Sphinx) -> None:
    """Copy the vignettes in, since Sphinx reads only what lies under its source folder."""
    copies = Path(app.srcdir, "vignettes")
    shutil.rmtree(copies, ignore_errors=True)
    # The copies keep their times, so a second build runs only the vignettes that changed.
    shutil.copytree(Path(app.srcdir).parent / "vignettes", copies)
    # MyST-NB's own choice is beside the output folder, where it would be left behind.
    app.env.mystnb_config.output_folder = str(Path(app.doctreedir, "executed"))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", gather_vignettes, priority=600)
