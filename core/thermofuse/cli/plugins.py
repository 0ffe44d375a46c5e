"""`plugins list`, `plugins show` and `plugins new`."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from thermofuse.errors import UsageError
from thermofuse.registry import Registry

app = typer.Typer(name="plugins", help="List, explain and create plugins.", no_args_is_help=True)

PluginDirs = Annotated[
    list[Path] | None,
    typer.Option("--plugin-dir", metavar="DIR", help="Also load the .py files of this folder."),
]


def _everything(folders: list[Path] | None) -> list[Any]:
    registry = Registry(folders or ())
    kinds = (registry.conversions, registry.estimators, registry.fusions, registry.adapters)
    return [plugin for kind in kinds for plugin in kind.values()]


@app.command("list")
def list_plugins(plugin_dirs: PluginDirs = None) -> None:
    """List every conversion, estimator, fusion and adapter."""
    plugins = _everything(plugin_dirs)
    width = max((len(plugin.name) for plugin in plugins), default=0)
    for plugin in plugins:
        summary = inspect.cleandoc(plugin.__doc__ or "").split("\n\n")[0].replace("\n", " ")
        print(f"{plugin.kind:10}  {plugin.name:{width}}  {summary}")


@app.command()
def show(name: str, plugin_dirs: PluginDirs = None) -> None:
    """Explain a plugin and its settings."""
    from thermofuse.cli.plugin_help import explain

    plugins = _everything(plugin_dirs)
    found = [plugin for plugin in plugins if plugin.name.casefold() == name.casefold()]
    if not found:
        raise UsageError(UsageError.unknown("plugin", name, (plugin.name for plugin in plugins)))
    print(*map(explain, found), sep="\n\n")


@app.command()
def new(
    name: str,
    kind: Annotated[
        Literal["estimator", "fusion", "conversion", "adapter"],
        typer.Option(help="The kind of plugin."),
    ] = "estimator",
) -> None:
    """Write an installable package, with a working plugin and its tests, into the folder NAME."""
    from thermofuse.cli.scaffold import write_package

    module = write_package(name, kind, Path(name))
    trial = f"\n    thermofuse run {name}/plant.toml" if kind == "adapter" else ""
    print(
        f"Wrote {module}. Next:\n\n    pip install -e ./{name} pytest\n    pytest {name}\n"
        f"    thermofuse plugins show {name}{trial}",
        file=sys.stderr,
    )
