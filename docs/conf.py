"""Sphinx settings. The build runs the tutorials, and needs no network."""

import inspect
import re
import warnings

from docutils import nodes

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
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "transferops"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_math_renderer = "mathml"  # browsers draw it themselves, so a page loads no script

# Only changed tutorials run again. After changing TRANSFEROPS_DATA, delete docs/tutorials.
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

# Users get these from the library, and never call their constructors.
RESULTS = {
    "Analysis",
    "ChapmanKolmogorov",
    "Clustering",
    "Comparison",
    "ConfidenceIntervals",
    "EigenDecomposition",
    "Forecast",
    "GalerkinOperator",
    "ImpliedTimescales",
    "Quadrature",
    "SingularValueDecomposition",
    "SpatioTemporalDecomposition",
    "TrackedClustering",
    "VampScore",
}


def hide_constructor(app, what, name, obj, options, signature, returns):
    return ("", None) if what == "class" and obj.__name__ in RESULTS else None


def inherit_attributes(app, what, name, obj, options, lines):
    """Show the attributes that a base class documents, since it may have no page of its own."""
    for base in obj.__mro__[1:] if what == "class" else ():
        _, heading, text = inspect.cleandoc(base.__doc__ or "").partition("Attributes\n---")
        at = lines.index("Examples") if "Examples" in lines else len(lines)
        if heading:
            lines[at:at] = ["", *(heading + text).splitlines(), ""]


def close_up_examples(app, docname, source):
    """Drop the blank line that doctest needs before a closing fence."""
    source[0] = re.sub(r"(?s)(```pycon\n.*?)\n+```", r"\1\n```", source[0])


def write_mathml(translator, node):
    from latex2mathml.converter import convert

    is_block = isinstance(node, nodes.math_block)
    for formula in node.astext().strip().split("\n\n"):
        mathml = convert(formula, display="block" if is_block else "inline")
        translator.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", inherit_attributes, priority=400)
    app.connect("source-read", close_up_examples)
