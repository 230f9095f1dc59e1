"""The JSON Schema and the reference page keep up with the table of keys."""

import json
import re

import jsonschema
import pytest
import yaml
from locations import ROOT, SPECS

from l1ctl.spec.keys import KEYS
from l1ctl.spec.load import dump_spec, load_spec, parse_spec
from l1ctl.spec.schema import json_schema

VALIDATOR = jsonschema.Draft7Validator(json_schema())
PAGE = (ROOT / "docs/reference/spec.md").read_text(encoding="utf-8")


def test_the_published_schema_is_current():
    jsonschema.Draft7Validator.check_schema(json_schema())
    published = json.loads((ROOT / "docs/spec.schema.json").read_text(encoding="utf-8"))
    assert published == json_schema(), "run l1ctl schema > docs/spec.schema.json"


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_specs_fit_the_schema(path):
    for text in (path.read_text(encoding="utf-8"), dump_spec(load_spec(path))):
        assert list(VALIDATOR.iter_errors(yaml.safe_load(text))) == []


@pytest.mark.parametrize(
    "change",
    [
        {"plnt": {}},
        {"controller": {"alpha": -1}},
        {"filter": {"D": {"nom": 1}}},
        {"uncertainty": {}},
    ],
)
def test_the_schema_refuses_mistakes(change):
    spec = {"plant": {"A": -1, "B": 1}, "uncertainty": {"omega_range": [1, 2]}}
    assert VALIDATOR.is_valid(spec)
    assert not VALIDATOR.is_valid(spec | change)


def test_the_page_lists_every_key():
    listed = set()
    for section in PAGE.split("\n## "):
        prefix = re.match(r"`(\w+)`", section)
        for cell in re.findall(r"^\| (`[^|]*)\|", section, re.MULTILINE):
            listed |= {f"{prefix[1]}.{n}" if prefix else n for n in re.findall(r"`([\w.]+)`", cell)}
    assert {key for key, entry in KEYS.items() if entry.kind != "section"} <= listed


def test_the_complete_examples_on_the_page_load():
    examples = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    complete = [text for text in examples if "omega_range" in text]
    assert len(complete) == 2
    assert [parse_spec(text).plant.ode is None for text in complete] == [True, False]
