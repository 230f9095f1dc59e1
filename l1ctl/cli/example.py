"""l1ctl example, and l1ctl schema"""

import itertools
import json
from pathlib import Path

import click

from l1ctl.cli import common

_PACKAGE = Path(__file__).resolve().parent.parent


def _examples() -> dict[str, Path]:
    """The shipped specs by name. A wheel has them inside the package, and a checkout beside it."""
    folder = (
        _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "specs"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def _complete(ctx: click.Context, param: click.Parameter, start: str) -> list[str]:
    return [name for name in _examples() if name.startswith(start)]


@click.command()
@click.argument("name", required=False, shell_complete=_complete)
@common.set_option
def example(name: str | None, settings: tuple[str, ...]) -> None:
    """List the shipped specs, or print one that stands by itself.

    \b
    Example:
      l1ctl example pendulum-uncertain > pendulum.yaml
    """
    examples = _examples()
    if name is None:
        for key, path in examples.items():
            click.echo(f"{key:20}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    if (chosen := examples.get(name.removesuffix(".yaml"))) is None:
        raise click.UsageError(f"There is no example {name!r}. Choose from: {', '.join(examples)}.")
    lines = chosen.read_text("utf-8").splitlines()
    if settings or any(line.startswith("extends:") for line in lines):
        comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
        lines = [*comment, common.read_spec(str(chosen), settings).to_yaml().rstrip()]
    common.finish("\n".join(lines))


@click.command()
def schema() -> None:
    """Print the JSON Schema of a spec, for editors.

    \b
    Example:
      l1ctl schema > spec.schema.json
    """
    from l1ctl.spec.schema import json_schema

    common.finish(json.dumps(json_schema(), indent=1))
