"""Run the manual's commands, and write what they print into its pages.

Usage: python scripts/manual/refresh_pages.py

A page's `sh` blocks run in order, in one empty folder. A `yaml` block whose first line is
`# NAME.yaml` is a file there. A `text` block right after an `sh` block is its standard output, or
the first paragraphs of that if its last line is "…".
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_COMMANDS = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
_FILE = re.compile(r"^```yaml\n(# (\S+\.yaml)\n.*?)^```", re.M | re.S)
_MORE = "\n…\n"


def commands(page):
    return [match[1] for match in _COMMANDS.finditer(page.read_text("utf-8"))]


def run(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{script}exited with {done.returncode}:\n{done.stderr}")
    return done.stdout


def refreshed(page, folder):
    """The page's text, with the output that its commands print today."""
    text = page.read_text("utf-8")
    for content, name in _FILE.findall(text):
        (folder / name).write_text(content, "utf-8")

    def with_output(match):
        printed, shown = run(match[1], folder), match[2]
        if shown is None:
            return match[0]
        if shown.endswith(_MORE):
            paragraphs = printed.split("\n\n")[: shown.count("\n\n") + 1]
            printed = "\n\n".join(paragraphs).rstrip("\n") + _MORE
        return f"```sh\n{match[1]}```\n\n```text\n{printed}```"

    return _COMMANDS.sub(with_output, text)


if __name__ == "__main__":
    for page in PAGES:
        if any(shown for _, shown in _COMMANDS.findall(page.read_text("utf-8"))):
            with tempfile.TemporaryDirectory() as folder:
                page.write_text(refreshed(page, Path(folder)), "utf-8")
