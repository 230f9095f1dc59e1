"""The manual's commands run and print what it shows, and its figures and links are right."""

import re
import shutil

import numpy as np
import pytest
import yaml
from locations import ROOT, SPECS
from paper_figures import draw_all, recorded
from refresh_pages import PAGES, commands, refreshed
from shipped import invoke, shipped_design, shipped_run

from l1ctl.cli.main import cli

README = (ROOT / "README.md").read_text("utf-8")
NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"


def numbers(text):
    return [float(number) for number in re.findall(NUMBER, text)]


def words(text):
    return re.sub(NUMBER, "#", text).split()


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
def test_the_commands_run_and_print_what_is_shown(page, tmp_path):
    compiles = any(re.search("^cc ", script, re.M) for script in commands(page))
    if not shutil.which("bash") or (compiles and not shutil.which("cc")):
        pytest.skip("needs bash, and a C compiler for exported code")
    shown, printed = page.read_text("utf-8"), refreshed(page, tmp_path)
    advice = "run scripts/manual/refresh_pages.py"
    assert words(shown) == words(printed), advice
    # The last digits, and errors of rounding, differ between machines.
    assert numbers(shown) == pytest.approx(numbers(printed), rel=0.01, abs=1e-10), advice


@pytest.mark.parametrize("name", cli.commands)
def test_each_help_shows_an_example_that_the_manual_runs(name):
    example = invoke(name, "--help").stdout.split("Example:\n")[1].splitlines()[0].strip()
    assert f"l1ctl {name}" in example
    assert any(example in script for page in PAGES for script in commands(page))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links(page):
    """As plain files. The site's build checks them again, but not those of the top folder."""
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_every_page_and_example_is_listed():
    pages = [page for page in PAGES if page.name != "README.md"]
    assert [page for page in pages if f"({page.relative_to(ROOT).as_posix()})" not in README] == []
    shown = re.findall(r"pictures/(.*)\.png", (ROOT / "docs/examples.md").read_text("utf-8"))
    assert sorted(shown) == sorted(spec.stem for spec in SPECS.glob("*.yaml"))


def test_the_tutorial_has_the_shipped_motor_which_is_certified():
    page = (ROOT / "docs/start/tutorial.md").read_text("utf-8")
    shown = yaml.safe_load(page.split("```yaml\n")[1].split("```")[0])
    assert shown | {"name": "motor"} == yaml.safe_load((SPECS / "motor.yaml").read_text("ascii"))
    assert shipped_design("motor").guarantee.certified


def test_the_result_on_the_quadrotor():
    run = recorded("quadrotor")
    desired = run.signals["y_m"][:, 2]
    l1, alone = (
        np.sqrt(np.mean((s["y"][:, 2] - desired) ** 2)) for s in (run.signals, run.baseline)
    )
    results = (ROOT / "docs/evidence/results.md").read_text("utf-8")
    assert f"| `quadrotor`, height (m) | {l1:.2g} | {alone:.2f} |" in results


def test_the_result_on_the_bounds():
    results = (ROOT / "docs/evidence/results.md").read_text("utf-8")
    bound = np.ceil(100 * shipped_design("mild").guarantee.x_max.max()) / 100
    peak = np.abs(shipped_run("mild").signals["x"]).max()
    assert f"largest state to {peak:.2f}" in results and f"| loop | {bound:.2f} |" in results


def test_the_six_figures_are_drawn(tmp_path):
    assert [path.read_bytes()[1:4] for path in draw_all(tmp_path)] == [b"PNG"] * 6
