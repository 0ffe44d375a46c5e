import pytest

from thermofuse import UsageError, load_config

TAG = "\n[tags.T]\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "plant.toml").write_text(text)
        return load_config(tmp_path / "plant.toml", offline=True)

    return load


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 100_000 + " = 1",
        "[a" + ' . "b"' * 3000 + "]",
        "a = " + "[" * 3000 + "]" * 3000,
        "a = " + "{ b.b.b.b = " * 100 + "1" + " }" * 100,
    ],
    ids=["key", "table", "list", "inline"],
)
def test_deep_nesting_is_refused_with_the_limit(load, text):
    with pytest.raises(UsageError, match="nested too deeply: the limit is 32 levels"):
        load(text)


def test_many_dots_in_a_text_or_a_comment_are_no_key(load):
    dots = "a" + ".a" * 50
    assert load(f'# {dots}{TAG}unit = "{dots}"').tags["T"].unit.name == dots


def test_an_endless_number_is_refused(load):
    with pytest.raises(UsageError, match="too many digits"):
        load("save_every = " + "9" * 5000)


@pytest.mark.parametrize(
    "line",
    [
        r'state_dir = "C:\Users\plant"',
        r'state_dir = "C:\temp\new"',
        r'state_dir = "D:\plant\"',
        r'state_dir = "data\run"',
        r'plugin_dirs = ["\\files\tools"]',
    ],
)
def test_a_windows_path_in_double_quotes_gets_the_mend(load, line):
    with pytest.raises(UsageError, match=r"use single quotes.*or forward slashes"):
        load(line + TAG)


@pytest.mark.parametrize("path", [r"'C:\temp\new'", r'"C:\\temp\\new"'])
def test_a_windows_path_that_is_spelt_right_is_kept(load, path):
    assert str(load(f"state_dir = {path}{TAG}").state_dir).endswith(r"C:\temp\new")
