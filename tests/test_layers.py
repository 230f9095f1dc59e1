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
