"""No package uses a name that another has marked as private with an underscore."""

import ast
from collections import defaultdict
from pathlib import Path

import bayesmort


def names_in(tree):
    """Each name with its line, and whether the code defines it or uses it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node.lineno, "defines"
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, node.lineno, "defines"
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            yield node.attr, node.lineno, "defines" if own else "uses"
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            yield str(getattr(node.args[1], "value", "")), node.lineno, "uses"
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bayesmort."):
            yield from ((alias.name, node.lineno, node.module.split(".")[1]) for alias in node.names)


def trespasses(root):
    owners, uses = defaultdict(set), []
    for path in sorted(root.rglob("*.py")):
        package = path.relative_to(root).parts[0].removesuffix(".py")
        for name, line, how in names_in(ast.parse(path.read_text(encoding="utf-8"))):
            if not name.startswith("_") or name.endswith("__"):
                continue
            if how == "defines":
                owners[name].add(package)
            else:
                uses.append((f"{path.relative_to(root).as_posix()}:{line} {name}", package, name, how))
    for place, package, name, how in uses:
        homes = owners[name] if how == "uses" else {how}
        if homes and package not in homes:
            yield place


def test_no_package_uses_the_private_names_of_another():
    assert list(trespasses(Path(bayesmort.__file__).parent)) == []


def test_an_import_an_attribute_and_hasattr_all_count(tmp_path):
    (tmp_path / "a.py").write_text("_LIMIT = 1\nclass A:\n  def _hook(self):\n    self._kept = self._hook\n")
    (tmp_path / "b.py").write_text("from bayesmort.a import _LIMIT\nx._kept\nhasattr(x, '_hook')\nos._exit\n")
    assert sorted(trespasses(tmp_path)) == ["b.py:1 _LIMIT", "b.py:2 _kept", "b.py:3 _hook"]
