# Sourced by demo and test: enter the project's virtual environment, making it first if need be.
# $1 names the extras to install. L1CTL_VENV moves the environment, and PYTHON picks the interpreter.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv=${L1CTL_VENV:-$PWD/.venv}
python=${PYTHON:-python3}
installed=$venv/installed-${1:-base}.toml

if ! cmp -s pyproject.toml "$installed"; then
    if ! "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        echo "l1ctl needs Python 3.11 or later, with venv. Install it, or set PYTHON to it." >&2
        exit 1
    fi
    echo "Installing l1ctl into $venv" >&2
    "$python" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable ".${1:+[$1]}" >&2
    cp pyproject.toml "$installed"
fi
# An editable install has no bytecode, and where Python may write none, every command compiles anew.
"$venv/bin/python" -m compileall -qq l1ctl || true
export PATH=$venv/bin:$PATH
