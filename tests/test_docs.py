"""The manual's examples run, its links lead somewhere, and every public name is documented."""

import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from unittest import mock
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import bayesmort as bm
from bayesmort.models.base import CLASSES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(?:<!-- needs: ([^\n]*) -->\n)?```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FENCED = re.compile(r"^ *```.*?^ *```$", re.MULTILINE | re.DOTALL)


def text_of(path):
    return path.read_text(encoding="utf-8")


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, after which no example's figures or models remain."""
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(CLASSES):
        yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text_of(page)], ids=name_of)
def test_the_examples_of_a_page_run_in_order(page, scratch, request):
    text, namespace, skipped = text_of(page), {"__name__": "__main__"}, []
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "An indented or unclosed example would not be run."
    for block in blocks:
        needs, source = block.groups()
        assert needs in (None, "downloads", "your files")
        above = text.count("\n", 0, block.start(2))
        code = compile("\n" * above + source, page, "exec")  # a traceback then shows the page's own line
        if needs == "your files":
            continue
        if needs == "downloads":
            try:
                request.getfixturevalue("shared")
            except pytest.skip.Exception:
                skipped.append(str(above + 1))
                continue
        exec(code, namespace)
    if skipped:
        pytest.skip(f"{name_of(page)} ran, except what needs the real data: line {', '.join(skipped)}")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text_of(page)))
    for link in re.findall(r'(?:\]\(|\b(?:src|href)=")([^)"\s]+)', prose):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_images_exist(page):
    assert list(broken_links(page)) == []


def test_a_missing_file_or_heading_counts_as_broken(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`\n[1](#a-b) [2](page.md#c) ![3](gone.png) [4](https://example.org) `f[0](x)`")
    assert list(broken_links(page)) == ["page.md#c", "gone.png"]


@pytest.mark.parametrize(
    "path", [path for path in sorted(ROOT.glob("bayesmort/**/*.py")) if ">>> " in text_of(path)], ids=name_of
)
def test_docstring_examples_print_what_they_show(path, scratch):
    module = import_module(name_of(path.with_suffix("")).removesuffix("/__init__").replace("/", "."))
    failed, attempted = doctest.testmod(
        module, verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    assert attempted
    assert not failed


def public_objects(name, thing):
    yield name, thing
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from public_objects(f"{name}.{member}", getattr(thing, member))
    # The methods of models and their terms are hooks for the other packages, not for users.
    elif inspect.isclass(thing) and not name.startswith(("bm.models.", "bm.Prior")):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("bayesmort.")]
        for member in sorted({member for base in ours for member in vars(base) if member[0] != "_"}):
            value = getattr(thing, member)
            if inspect.isroutine(value) or isinstance(value, property | cached_property):
                yield f"{name}.{member}", value


def is_documented(thing):
    if inspect.isclass(thing):
        # A base's docstring does not count, nor the signature that a dataclass makes up.
        return bool(thing.__doc__) and not thing.__doc__.startswith(f"{thing.__name__}(")
    return bool(inspect.getdoc(thing.func if isinstance(thing, cached_property) else thing))


def test_every_public_name_has_a_docstring():
    public = dict(public_objects("bm", bm))
    assert {"bm.fit", "bm.plot.map", "bm.Fit.rates", "bm.tables.PeriodTable.cohort"} <= set(public)
    assert [name for name, thing in public.items() if not is_documented(thing)] == []
