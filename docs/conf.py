"""How Sphinx builds the manual. `make docs` runs it."""

import sys
from importlib import import_module
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent / "_site"), str(Path(__file__).parents[1])]

project = "bgsmtr-dask"
release = import_module("bgsmtr_dask.version").RELEASE
project_copyright = "2026, the bgsmtr-dask developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 4
# The pages are written for a repository browser too, and look the same in both.
smartquotes = False
highlight_language = "none"

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = html_use_index = html_domain_indices = html_show_sphinx = False
# A summary is fetched from its page, which a browser forbids under file://.
html_show_search_summary = False
