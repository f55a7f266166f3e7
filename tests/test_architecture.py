import ast
from graphlib import TopologicalSorter

import pytest

import optfir
from tests.measure import ROOT

LAYERS = [
    *("__main__", "cli", "compat", "io", "classical", "search", "problem", "sizes", "selection", "cascade", "design"),
    *("report", "engine", "terms", "structures", "numerics", "support", "units", "errors"),
]
TERM_CLASSES = ("band_constraints", "point_constraints", "tap_constraints", "custom", "objectives")
PATHS = {
    path.relative_to(ROOT / "optfir").with_suffix("").parts[: -1 if path.stem == "__init__" else None]: path
    for path in sorted((ROOT / "optfir").rglob("*.py"))
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in PATHS.items() if module}


def imported(tree):
    """The package's modules that any import names, in a function or under TYPE_CHECKING too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            for alias in node.names:
                top, *parts = ".".join(filter(None, [getattr(node, "module", None), alias.name])).split(".")
                if top == "optfir" and (module := tuple(parts if tuple(parts) in PATHS else parts[:-1])):
                    yield module


IMPORTS = {module: set(imported(tree)) for module, tree in TREES.items()}


def test_there_is_no_import_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_imports_run_down_the_layers():
    for module, others in IMPORTS.items():
        for other in others:
            assert LAYERS.index(other[0]) >= LAYERS.index(module[0]), (module, other)
            assert module[0] != "engine" or other[0] != "terms" or other[-1] not in TERM_CLASSES, (module, other)


@pytest.mark.parametrize("folder", [("engine",), *(m for m in PATHS if m[:2] == ("engine", "steps") and len(m) == 3)])
def test_the_engine_and_each_step_have_one_way_in(folder):
    depth = len(folder)
    for module, others in IMPORTS.items():
        inside = [other for other in others if other[:depth] == folder and len(other) > depth]
        assert module[:depth] == folder or not inside, (module, inside)


def test_no_folder_has_more_than_16_modules():
    for folder in {path.parent for path in PATHS.values()}:
        assert len(list(folder.glob("*.py"))) <= 16, folder


def test_nothing_asks_a_basis_what_kind_it_is():
    for module, tree in TREES.items():
        calls = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        asked = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute) and node not in calls}
        assert not asked & {"is_power", "is_complex"}, module


def test_every_released_name_still_imports():
    released = """Band Constraint Custom DerivativeZero Design DesignWarning Fir FreePhase Gain InfeasibleError
        LinearConstraint LinearPhase Mask MeasuredResponse MinimumPhase Monotone Null Nyquist Objective OnBand
        PassbandRipple PeakError Points Problem Report SolverError SpecificationError SquaredError StepResponse
        StopbandBound bisect classical compare compat export load minimum_bits minimum_order minimum_transition
        quantize read_problem read_response save sweep units"""
    assert set(released.split()) <= set(optfir.__all__)
    assert all(getattr(optfir, name) for name in optfir.__all__)
    assert len(optfir.terms.forms.__all__) >= 9
