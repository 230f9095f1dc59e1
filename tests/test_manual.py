"""The manual's commands run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from locations import ROOT
from paper_figures import draw_all
from shipped import invoke

from l1ctl.cli.main import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda page: page.name)
def test_the_commands_run(page, tmp_path):
    script = "".join(blocks(page, "sh"))
    if not shutil.which("bash") or ("\ncc " in script and not shutil.which("cc")):
        pytest.skip("needs bash, and a C compiler for exported code")
    for text in blocks(page, "yaml"):
        if named := re.match(r"# (\S+\.yaml)\n", text):
            (tmp_path / named[1]).write_text(text, "utf-8")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", cli.commands)
def test_each_help_shows_an_example_that_the_manual_runs(name):
    example = invoke(name, "--help").stdout.split("Example:\n")[1].splitlines()[0].strip()
    assert f"l1ctl {name}" in example
    assert any(example in block for page in PAGES for block in blocks(page, "sh"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_six_figures_are_drawn(tmp_path):
    assert [path.read_bytes()[1:4] for path in draw_all(tmp_path)] == [b"PNG"] * 6
