"""A faulty package that is merely installed stops nothing."""

import sys

import pytest

from thermofuse import Registry, UsageError

HEAD = "from thermofuse import Estimator, hookimpl\n"
HOOK = HEAD + "@hookimpl\ndef register_estimators():\n    "
SOUND = HOOK + "return [type('Mine', (Estimator,), {'name': 'mine'})]"
FAULTS = {
    "import sys; sys.exit('needs a licence')": "SystemExit: needs a licence",
    "raise GeneratorExit": "GeneratorExit",
    "class Odd(Exception): __str__ = None\nraise Odd": "left out: Odd",
    HOOK + "raise SystemExit(3)": "SystemExit: 3",
    HOOK + "return 5": "not iterable",
    HOOK + "return [5]": "must return subclasses",
    HOOK.replace("()", "(what)") + "return []": "PluginValidationError",
    HOOK.replace("estimators", "estimator") + "return []": 'did you mean "register_estimators"',
    SOUND.replace("'mine'", "'kalman'"): 'two estimators are named "kalman"',
    HOOK.replace("estimators", "commands") + "return [5]": "a command of",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    name = f"package_{abs(hash(tmp_path))}"

    def install(source, entry_points=f"[thermofuse]\n{name} = {name}\n"):
        info = tmp_path / f"{name}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(entry_points)
        (tmp_path / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop(name, None)


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/mine.py").write_text(SOUND)
    return tmp_path / "own"


@pytest.mark.parametrize(("source", "words"), FAULTS.items(), ids=FAULTS.values())
def test_a_faulty_package_is_named_once_and_the_rest_works(install, own, caplog, source, words):
    install(source)
    for _ in range(2):
        registry = Registry([own])
        assert "mine" in registry.estimators
        assert registry.estimators["kalman"].__module__.startswith("thermofuse_plugins")
        assert registry.commands
    assert [words in line for line in caplog.messages] == [True]


def test_another_packages_damaged_metadata_hides_no_plugin(install):
    install("", "[console_scripts]\nno equals sign\n")
    assert "kalman" in Registry().estimators


def test_a_plugin_file_that_exits_is_a_config_error(own):
    (own / "quits.py").write_text("raise SystemExit('no')")
    with pytest.raises(UsageError, match=r"quits\.py does not load: SystemExit: no"):
        Registry([own])


def test_ctrl_c_during_an_import_still_stops_the_command(install):
    install("raise KeyboardInterrupt")
    with pytest.raises(KeyboardInterrupt):
        Registry()
