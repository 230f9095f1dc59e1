"""The public docstrings follow numpydoc, and their examples run."""

import doctest
import functools
import inspect
import re

import pytest

import l1ctl

PUBLIC = {name: getattr(l1ctl, name) for name in l1ctl.__all__ if name != "__version__"}
PUBLIC |= {
    f"{name}.{key}": method
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for key, method in vars(owner).items()
    if inspect.isfunction(method)
    and key[0] != "_"
    and len(inspect.signature(method).parameters) > 1
}
TUNE_ONCE = functools.cache(l1ctl.tune)  # three examples make the same slow call


def sections(owner):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(owner), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_describes_each_parameter_and_its_result(name):
    parts = sections(PUBLIC[name])
    assert list(parts) == ["Parameters", "Returns", "Examples"]
    entries = re.findall(r"^(\w[\w, ]*) : .+\n    \S", parts["Parameters"], re.M)
    expected = [key for key in inspect.signature(PUBLIC[name]).parameters if key != "self"]
    assert ", ".join(entries).split(", ") == expected
    assert re.match(r"\S.*\n    \S", parts["Returns"])


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(vars(l1ctl), "tune", TUNE_ONCE)
    example = sections(PUBLIC[name])["Examples"]
    assert example.startswith(">>> ")
    test = doctest.DocTestParser().get_doctest(f"{l1ctl.__doc__}\n{example}", {}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0
