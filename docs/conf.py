"""The manual's site. `make docs` builds it, and fails on a broken link or on a public name without a docstring."""

import inspect
import re
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

import stackopt

project, version, author = "stackopt", stackopt.__version__, "the stackopt developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
html_theme, html_title, html_show_copyright, html_math_renderer = "furo", "stackopt", False, "mathml"
myst_heading_anchors, myst_fence_as_directive = 3, ["math"]
default_role, autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "code", "none", "bysource", True
# The gallery's settings cannot be cached, which only costs time.
suppress_warnings = ["config.cache"]
sphinx_gallery_conf = {
    "examples_dirs": "../stackopt/examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"(custom_objective|paper_corrections|refute_the_paper)\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
    "abort_on_example_error": True,
}


def _mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def _prepare_docstring(app: Any, kind: str, name: str, subject: Any, options: Any, lines: list[str]) -> None:
    if not any(lines):
        logging.getLogger(__name__).warning("The public name %s has no docstring.", name)
    # An absolute value is no substitution, and a page of the manual becomes a link.
    lines[:] = [line if line.lstrip().startswith(">>>") else line.replace("|G|", r"\|G\|") for line in lines]
    lines[:] = [re.sub(r"docs/(\w+)\.md", r":doc:`/\1`", line) for line in lines]


def _skip_fields(app: Any, kind: str, name: str, subject: Any, is_skipped: bool, options: Any) -> bool | None:
    """A class's own docstring explains its fields. Its methods and properties need theirs."""
    is_code = inspect.isroutine(subject) or inspect.isclass(subject) or isinstance(subject, property)
    return None if is_code else True


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
    app.connect("autodoc-process-docstring", _prepare_docstring)
    app.connect("autodoc-skip-member", _skip_fields)
