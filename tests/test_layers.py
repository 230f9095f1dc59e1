import ast
import graphlib
import re

import pytest
from locations import ROOT

LAYERS = [
    "expr", "lti", "spec", "law", "design", "certify", "defaults", "sim", "study", "export",
    "output", "api", "cli",
]  # fmt: skip


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_above_it(layer):
    source = "".join(path.read_text("utf-8") for path in (ROOT / "l1ctl" / layer).rglob("*.py"))
    imported = set(re.findall(r"(?:from|import) l1ctl\.(\w+)", source))
    assert imported
    assert not imported & set(LAYERS[LAYERS.index(layer) + 1 :])


def imports():
    """What each module imports of the package, also inside functions and for type checkers."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "l1ctl").rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                graph[module] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
    return {module: names & paths.keys() for module, names in graph.items()}


def test_no_modules_or_folders_side_by_side_import_each_other_in_a_cycle():
    modules, folders = imports(), {}
    assert "l1ctl.workers" in modules["l1ctl.study.sweep.run"]
    for module, names in modules.items():
        for name in names:
            own, other = module.split(".")[:-1], name.split(".")[:-1]
            depths = (k + 1 for k, (a, b) in enumerate(zip(own, other, strict=False)) if a != b)
            if depth := next(depths, None):
                folders.setdefault(tuple(own[:depth]), set()).add(tuple(other[:depth]))
    for graph in (modules, folders):
        graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the cycle
