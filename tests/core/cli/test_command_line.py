import os
import subprocess
import sys

import pytest

import thermofuse as package
from tests.running import thermofuse


def test_help_imports_nothing_heavy():
    script = "import sys, thermofuse.cli.app as app; app.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"numpy", "numba", "pydantic", "polars", "asyncua", "aiohttp", "scipy", "plotly"}
    assert not heavy & set(loaded)


def test_finding_the_adapters_does_not_load_pymodbus():
    script = "import sys, thermofuse; thermofuse.Registry().adapters; print(*sys.modules)"
    assert (
        "pymodbus" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


def test_every_public_name_loads():
    assert all(getattr(package, name) is not None for name in package.__all__)


def test_what_a_code_page_lacks_is_printed_as_an_escape():
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = thermofuse("plugins", "list", env=legacy, encoding="cp1252")
    assert (done.returncode, done.stderr) == (0, "")
    assert "°C" in done.stdout
    assert "(1 \\u2212 exp" in done.stdout


def test_plugins_are_listed_and_explained():
    listing = thermofuse("plugins", "list").stdout
    assert all(name in listing for name in ("thermocouple", "mp-huber", "sici", "opcua-server"))
    shown = thermofuse("plugins", "show", "auto").stdout
    assert "auto (estimator)" in shown
    assert "auto (fusion)" in shown
    assert "max_lag" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plugins", "show", "kalmann"], 'did you mean "kalman"'),
        (["plugins", "new", "../up"], "will not do"),
        (["plugins", "new", "kalman"], "exists already"),
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["run", "absent.toml", "--shard", "3/2"], "should be I/N"),
    ],
)
def test_a_mistake_gets_status_2_and_one_line(tmp_path, arguments, message):
    done = thermofuse(*arguments, cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr


def test_new_plugins_install_pass_their_tests_and_filter_a_file(tmp_path):
    kinds = {"my-lag": "estimator", "hottest": "fusion", "volts": "conversion", "rig": "adapter"}
    for name, kind in kinds.items():
        assert thermofuse("plugins", "new", name, "--kind", kind, cwd=tmp_path).returncode == 0
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", "site", *(f"./{n}" for n in kinds)], cwd=tmp_path, check=True)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    subprocess.run([sys.executable, "-m", "pytest", "-q", *kinds], check=True, **options)

    (tmp_path / "log.csv").write_text("time,A,B\n2026-01-01T00:00:00Z,20,21\n")
    choices = ["--estimator", "my-lag", "--fuse", "Top", "--fusion", "hottest", "--layout", "long"]
    done = thermofuse("filter", "log.csv", *choices, **options)
    assert ",Top,21" in done.stdout
    done = thermofuse("check", "rig/plant.toml", "--connect", **options)
    assert (done.returncode, done.stderr) == (0, 'device: "Tank" from tank reads 21.5\n')


def test_a_cached_kernel_notices_a_change_to_a_step_in_another_file(tmp_path):
    (tmp_path / "mine").mkdir()
    head = "from thermofuse import kernel\n"
    calling = "from mine.step import step\n@kernel\ndef run(): return step()"
    (tmp_path / "mine/__init__.py").write_text(head + calling)
    for answer in ("1", "22"):
        (tmp_path / "mine/step.py").write_text(f"{head}@kernel\ndef step(): return {answer}")
        command = [sys.executable, "-c", "import mine; print(mine.run())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == answer


def test_a_cached_kernel_runs_without_the_compiler(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sys\nfrom thermofuse import kernel\n"
        "@kernel\ndef run(key): return {key: 7}[key]\n"
        "print(run('a'), 'scipy.linalg' in sys.modules)"
    )
    said = [subprocess.check_output([sys.executable, tmp_path / "mine.py"]) for _ in range(2)]
    assert said[1].split() == [b"7", b"False"]


def test_kernels_still_run_where_no_cache_can_be_written(monkeypatch):
    from numba.core.caching import CacheImpl

    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert package.kernel(lambda x: x + 1)(1) == 2
