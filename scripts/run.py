"""Run the demo or the tests in the project's virtual environment, and make that first if need be.

    python scripts/run.py demo    simulate the paper's example, and redraw its six figures
    python scripts/run.py test    run the tests; further arguments go to pytest
    python scripts/run.py setup   install what the tests need, and print the folder of its programs

L1CTL_VENV moves the environment from .venv, and PYTHON picks the interpreter that makes it.
"""

# An older Python must be able to read this file, so that it can say which version is needed.
import os
import signal
import subprocess
import sys
from pathlib import Path

WINDOWS = sys.platform == "win32"


def run(*line, **options):
    """Run a program, and exit with its status if it fails."""
    status = subprocess.call([str(word) for word in line], **options)
    if status:
        sys.exit(status if status > 0 else 128 - status)  # A signal counts as it does in a shell.


def find_interpreter():
    python = os.environ.get("PYTHON") or sys.executable
    check = "import sys, ensurepip; sys.exit(sys.version_info < (3, 11))"
    try:
        subprocess.check_call([python, "-c", check], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("l1ctl needs Python 3.11 or later, with venv. Install it, or set PYTHON to it.")
    return python


def enter_environment(extra=""):
    """Install l1ctl unless that is up to date, put it on the path, and return its Python."""
    venv = Path.cwd() / (os.environ.get("L1CTL_VENV") or ".venv")
    python = venv / "Scripts" / "python.exe" if WINDOWS else venv / "bin" / "python"
    project = Path("pyproject.toml").read_bytes()
    installed = venv / f"installed-{extra or 'base'}.toml"
    if not installed.exists() or installed.read_bytes() != project:
        # Windows cannot replace a running program, so an active environment is not made again.
        if Path(sys.prefix).resolve() != venv.resolve() or os.environ.get("PYTHON"):
            run(find_interpreter(), "-m", "venv", venv, stdout=sys.stderr)
        print(f"Installing l1ctl into {venv}", file=sys.stderr, flush=True)
        pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        run(*pip, "--editable", f".[{extra}]" if extra else ".", stdout=sys.stderr)
        installed.write_bytes(project)
    # An editable install has no bytecode. Where Python may write none, each command would compile.
    subprocess.call([str(python), "-m", "compileall", "-qq", "l1ctl"])
    os.environ["PATH"] = os.pathsep.join([str(python.parent), *os.get_exec_path()])
    return python


def demo(arguments):
    python = enter_environment()
    run(python, "-m", "l1ctl", "simulate", "specs/academic.yaml")
    print(flush=True)
    run(python, "scripts/manual/paper_figures.py")


def test(arguments):
    python = enter_environment("dev")
    if WINDOWS:
        # The tests read the manual and the reports, which are not in Windows' default encoding.
        os.environ.setdefault("PYTHONUTF8", "1")
    parallel = ["--numprocesses", "auto", "--maxprocesses", "8", "--dist", "worksteal"]
    run(python, "-m", "pytest", "--quiet", *parallel, *arguments)


def setup(arguments):
    print(enter_environment("dev").parent)


if __name__ == "__main__":
    commands = {"demo": demo, "test": test, "setup": setup}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    os.chdir(Path(__file__).resolve().parents[1])
    # Ctrl-C reaches the running program too, which is left to finish its report.
    signal.signal(signal.SIGINT, lambda *_: None)
    commands[sys.argv[1]](sys.argv[2:])
