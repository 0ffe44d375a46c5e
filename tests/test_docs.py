"""The manual's examples run, and it leaves out no setting, hook, flag or public name."""

import re
import tomllib
from typing import get_args

import pytest
import typer

import thermofuse
from tests.peers import ROOT
from thermofuse import Registry, Settings, hookspecs, load_config
from thermofuse.cli.app import build_app
from thermofuse.config.keys import TagKeys, TopKeys
from thermofuse.testing import check_plugin

PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
REGISTRY = Registry()
KINDS = (REGISTRY.conversions, REGISTRY.estimators, REGISTRY.fusions, REGISTRY.adapters)


def blocks(language):
    return [
        pytest.param(text, id=f"{name} {number}")
        for name, page in PAGES.items()
        for number, text in enumerate(re.findall(rf"(?ms)^```{language}\n(.*?)^```", page))
    ]


def load(text, folder, monkeypatch):
    for variable in re.findall(r"\$\{(\w+)\}", text):
        monkeypatch.setenv(variable, "4850")
    document = tomllib.loads(text)
    return load_config(document, folder=folder, offline="connections" not in document)


@pytest.mark.parametrize("text", blocks("toml"))
def test_a_config_in_the_docs_loads(text, tmp_path, monkeypatch):
    assert load(text, tmp_path, monkeypatch).tags


@pytest.mark.parametrize("text", blocks("toml fragment"))
def test_a_fragment_in_the_docs_is_toml(text):
    assert tomllib.loads(text)


# An example that is a package has to be installed first, and has a test of its own.
EXAMPLES = [
    p for p in ROOT.glob("examples/**/*.toml") if not (p.parent / "pyproject.toml").exists()
]


@pytest.mark.parametrize("path", sorted(EXAMPLES), ids=lambda p: p.name)
def test_an_example_config_loads(path, monkeypatch):
    assert load(path.read_text("utf-8"), path.parent, monkeypatch).tags


@pytest.mark.parametrize("text", blocks("python"))
def test_python_in_the_docs_runs(text, tmp_path):
    if "@hookimpl" not in text:
        exec(text, {})
        return
    (tmp_path / "example.py").write_text(text)
    added = Registry([tmp_path]).estimators
    (name,) = added.keys() - REGISTRY.estimators.keys()
    check_plugin(added[name])


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        for key, field in annotation.model_fields.items():
            yield field.alias or key
            yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


def unmentioned(names, page):
    code = " ".join(re.findall(r"`+([^`]+)`+", page))
    return [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", code)]


@pytest.mark.parametrize(
    "plugin", [plugin for kind in KINDS for plugin in kind.values()], ids=lambda p: p.name
)
def test_one_page_has_all_of_a_plugin_s_settings(plugin):
    names = [plugin.name, *keys_of(plugin.Settings), *keys_of(getattr(plugin, "Target", None))]
    assert min((unmentioned(names, page) for page in PAGES.values()), key=len) == []


def test_every_config_key_hook_reason_and_public_name_is_documented():
    hooks = [name for name in vars(hookspecs) if name.startswith("register_")]
    reasons = filter(None, map(str, thermofuse.Reason))
    api = PAGES["docs/plugins.md"] + PAGES["docs/python-api.md"]
    assert unmentioned([*keys_of(TopKeys), *keys_of(TagKeys)], PAGES["docs/config.md"]) == []
    assert unmentioned(hooks, PAGES["docs/plugins.md"]) == []
    assert unmentioned(reasons, PAGES["docs/quality.md"]) == []
    assert unmentioned(thermofuse.__all__, api) == []


def words_of(command):
    for name, inner in getattr(command, "commands", {}).items():
        yield name
        yield from (max(each.opts, key=len) for each in inner.params if each.opts[0][0] == "-")
        yield from words_of(inner)


def test_every_command_and_flag_is_documented():
    words = set(words_of(typer.main.get_command(build_app()))) - {"--output"}  # written as -o
    assert unmentioned(words, "\n".join(PAGES.values())) == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[name]):
        path = (ROOT / name).parent / target if target else ROOT / name
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_quick_tests_exist():
    for line in (ROOT / "tests/quick.txt").read_text().split():
        path, _, name = line.partition("::")
        assert (ROOT / path).exists(), line
        assert not name or f"def {name}(" in (ROOT / path).read_text("utf-8"), line
