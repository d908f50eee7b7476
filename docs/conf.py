"""Sphinx settings. The build runs the tutorials, and needs no network."""

import warnings

import transferops

project = "transferops"
author = copyright = "The transferops developers"
release = transferops.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "transferops"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "remove_config_comments": True,
    "capture_repr": (),
    "image_srcset": ["2x"],
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}

# A tutorial that draws one of the library's warnings fails the build.
warnings.filterwarnings("error", category=transferops.TransferOpsWarning)
