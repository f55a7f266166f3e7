import ast

import pytest

from tests.measure import ROOT

LAYERS = [
    *("__main__", "cli", "compat", "io", "classical", "search", "problem", "delivery", "design"),
    *("report", "records", "plot", "tables", "engine", "estimates", "terms", "notices", "units", "errors"),
]
SOURCES = [path for path in sorted((ROOT / "optfir").rglob("*.py")) if path != ROOT / "optfir" / "__init__.py"]
TERM_CLASSES = ("band_constraints", "point_constraints", "tap_constraints", "custom", "objectives")


def imported(node):
    """The package's modules that run when this code does."""
    if isinstance(node, ast.ImportFrom) and node.module.startswith("optfir"):
        yield from (f"{node.module}.{alias.name}".split(".")[1:] for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_run_one_way(path):
    layer = path.relative_to(ROOT / "optfir").parts[0].removesuffix(".py")
    modules = list(imported(ast.parse(path.read_text(encoding="utf-8"))))
    assert all(LAYERS.index(module[0]) >= LAYERS.index(layer) for module in modules)
    assert layer != "engine" or not any(module[0] == "terms" and module[1] in TERM_CLASSES for module in modules)
