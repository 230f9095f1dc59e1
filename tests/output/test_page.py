"""The page of `l1ctl report`, as a parser and a browser see it."""

import base64
import html
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from shipped import ACADEMIC, invoke

import l1ctl

NAME = '</title><script>document.write("ran")</script><img src=x> & {{ 7*7 }}'
SPEC = """
plant: {A: [0 1; 0 0], B: [0; 1], C: [1 0], poles: [-2, -3], states: [height, speed]}
uncertainty: {omega_range: [0.8, 1.2], f: 0.1*(t < 2)}
controller: {sample_time: 0.01}
hardware: {input_delay: 0.01, saturation: 500}
simulation: {t_end: 6}
"""


class Elements(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    result = invoke("report", "-", "--set", f"name='{NAME}'", "--out", path, input=SPEC)
    assert (result.exit_code, result.stdout) == (0, f"{path}\n")
    return path


def test_the_page_stands_alone_and_keeps_the_users_text_as_text(page):
    text = page.read_text("utf-8")
    found = Elements(text).found
    assert not {tag for tag, _ in found} & {"script", "link", "a", "iframe", "object"}
    sources = [attributes["src"] for _, attributes in found if "src" in attributes]
    assert len(sources) == 8
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert set(re.findall(r"url\((.*?)\)", text)) == {"#tip"}
    assert html.unescape(re.search("<h1>(.*)</h1>", text)[1]) == NAME
    assert [path.name for path in page.parent.iterdir()] == ["report.html"]


def test_the_spec_on_the_page_gives_the_figures_on_it(page, tmp_path):
    text = html.unescape(page.read_text("utf-8"))
    (tmp_path / "again.yaml").write_text(re.search("<pre>(.*)</pre>", text, re.S)[1], "utf-8")
    summary = l1ctl.simulate(l1ctl.load_spec(tmp_path / "again.yaml")).summary
    assert "stable, and CERTIFIED" in text and "The run: settles" in text
    assert f"<td>height</td><td>{summary['outputs'][0]['rms_error']:.3g}</td>" in text
    assert all(f"<td>{check['bound']:.6g}</td>" in text for check in summary["checks"])
    for words in ("Baseline", "limits -500 to 500", "sampled at 100 Hz", "phase margin", "A_m ="):
        assert words in text


def test_a_browser_shows_and_prints_it(page, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += [
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--print-to-pdf={tmp_path / 'page.pdf'}",
    ]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, timeout=120, check=True)
    tags = [tag for tag, _ in Elements(done.stdout.decode()).found]
    assert (tags.count("img"), tags.count("svg"), tags.count("script")) == (7, 1, 0)
    printed = (tmp_path / "page.pdf").read_bytes()
    assert 3 <= len(re.findall(rb"/Type /Page\b", printed)) <= 10
    assert printed.count(b"/Subtype /Image") >= 7


def test_a_run_that_diverges_still_gets_its_page(tmp_path):
    path = tmp_path / "bad.html"
    assert (
        invoke("report", ACADEMIC, "--set", "effects.input_delay=1", "--out", path).exit_code == 4
    )
    text = path.read_text("utf-8")
    assert 'class="verdict bad"' in text and "DIVERGED" in text and "Likely cause" in text


def test_the_page_does_not_take_the_place_of_a_spec(tmp_path):
    (spec := tmp_path / "mine.yaml").write_text(SPEC)
    assert invoke("report", spec, "--out", spec).exit_code == 2
    assert spec.read_text() == SPEC
