"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so the links between Markdown files are the same on the site.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.logging import getLogger

import bayesmort

project, release = "bayesmort", bayesmort.__version__
root_doc = "README"
include_patterns = ["README.md", "data/README.md", "docs/*.md", "docs/site/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"bayesmort {release}"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """The sidebar lists the pages in the README's order, then any that it does not mention."""
    if name == root_doc:
        manual = source[0].rpartition("## Manual")[2]
        every = sorted(f"docs/{page.stem}" for page in Path(app.srcdir, "docs").glob("*.md"))
        pages = dict.fromkeys([*re.findall(r"\]\((docs/[\w-]+)\.md", manual), *every, "data/README"])
        for caption, entries in (("Manual", pages), ("API reference", ["docs/site/*"])):
            options = f":hidden:\n:glob:\n:caption: {caption}\n"
            source[0] += "\n```{toctree}\n" + options + "\n".join(entries) + "\n```\n"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, so equations need no script and no network."""
    block = isinstance(node, nodes.math_block)
    latex = node.astext().replace("{aligned}", "{align*}")
    mathml = convert(latex, display="block" if block else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        getLogger(__name__).warning("%s cannot be drawn", unknown[0], location=node)
    writer.body.append(f'<div class="math" style="padding: .5em 0">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def convert_dollars(app, kind, name, member, options, lines):
    """A docstring may write equations as the Markdown pages do."""
    text = re.sub(
        r"\$\$(.+?)\$\$",
        lambda found: f".. math:: {' '.join(found[1].split())}",
        "\n".join(lines),
        flags=re.S,
    )
    lines[:] = re.sub(r"(?<![\w`])\$(?! )([^$]+?)(?<! )\$", r":math:`\1`", text).split("\n")


def skip_hooks(app, owner, name, member, skip, options):
    """The methods of models and their terms are hooks for the other packages, not for users."""
    return skip or (owner == "class" and app.env.docname.endswith("bayesmort.models"))


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", convert_dollars)
    app.connect("autodoc-skip-member", skip_hooks)
    app.connect("build-finished", add_front_page)
