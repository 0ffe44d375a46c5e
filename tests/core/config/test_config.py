import codecs

import pytest

from tests.running import thermofuse
from thermofuse import UsageError, load_config

PLANT = """\
# Kessel: Füllstand
[connections.plc]
type = "opcua"
url = "opc.tcp://127.0.0.1:4840"

[connections.scada]
type = "opcua-server"
url = "opc.tcp://127.0.0.1:4841"

[defaults]
from = "plc"
to = ["scada"]
unit = "°C"

[tags.TT101A]
address = "ns=2;s=A"

[tags.TT101C]
address = "ns=2;s=C"

[tags.Tank1]
fuse = ["TT101A", "TT101C"]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, **options):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "plant.toml").write_bytes(data)
        return load_config("plant.toml", **options)

    return load


X = '[tags.X]\naddress = "ns=2;s=X"\n'
BAD = {
    '[tags.T]\nfuse = ["TT101D"]': 'tags.T.fuse: no tag "TT101D" (did you mean "TT101C"?)',
    X + "estimater = 1": 'tags.X.estimater: no key "estimater" (did you mean "estimator"?)',
    X
    + 'estimator = "kalmann"': 'tags.X.estimator: no estimator "kalmann" (did you mean "kalman"?)',
    X + 'estimator = { type = "kalman", noize = 1 }': 'estimator.noize: no key "noize" (did you',
    X + 'estimator = { type = "kalman", noise = "much" }': "estimator.noise: should be a number",
    X + 'estimator = { type = "kalman", noise = true }': "estimator.noise: should be a number",
    X + 'estimator = { type = "kalman", noise = -1 }': "noise: should be greater than 0",
    X + 'estimator = { type = "kalman", noise = nan }': "noise: should be a finite number",
    X + "estimator = { noise = 1 }": "tags.X.estimator: needs a `type`",
    X + 'convert = ["linear", "rdt"]': 'tags.X.convert[1]: no conversion "rdt"',
    X + 'convert = { type = "thermocouple", letter = "K", cold_junction = "J" }': 'no tag "J"',
    X + 'from = "pcl"': 'tags.X.from: no connection "pcl" (did you mean "plc"?)',
    X + 'from = "scada"': 'tags.X.from: "scada" is of type opcua-server, which cannot be read',
    X + 'to = ["scada", "nowhere"]': 'tags.X.to[1]: no connection "nowhere"',
    X + 'to = ["plc"]': "tags.X.to[0].address: is required",
    X + 'to = { connection = "plc", address = "ns=2;s=A" }': 'is also read by "TT101A"',
    X + 'to = { connection = "plc", address = "ns=2;s=V", quality_address = "ns=2;s=V" }': "also",
    '[connections.scada.users.ann]\npasword = "x"': 'no key "pasword" (did you mean "password"?)',
    X + "range = [100, 0]": "tags.X.range: should be [low, high]",
    X + "range = 5": "tags.X.range: should be two numbers",
    X + 'hold_for = "soon"': 'tags.X.hold_for: should be a time span such as "500ms"',
    X + 'hold_for = "${NOT_SET}"': "tags.X.hold_for: the environment variable NOT_SET is not set",
    X + "min_good = 2": "tags.X.min_good: needs `fuse`",
    X + 'fuse = ["TT101A"]': "tags.X.address: does not go with `fuse`",
    X + 'convert = { type = "self-heating", thermal_resistance = 1, current = 0.001 }': (
        "tags.X.convert: self-heating: needs `resistance`"
    ),
    "[tags.X]": "tags.X: needs an `address` to read, or tags to `fuse`",
    "[tags]\nX = 5": "tags.X: should be a table",
    '[tags.T]\nfuse = "TT101A"': "tags.T.fuse: should be a list",
    "[tags.T]\nfuse = []": "tags.T.fuse: should list the tags to fuse",
    '[tags.T]\nfuse = ["TT101A", "TT101A"]': "tags.T.fuse: names a tag twice",
    '[tags.T]\nfuse = ["TT101A"]\nmin_good = 2': "tags.T.min_good: is more than the 1 members",
    '[tags.T]\nfuse = ["TT101A"]\nunit = "bar"': "does not convert to bar",
    '[tags.T]\nfuse = ["U"]\n[tags.U]\nfuse = ["T"]': "a cycle: T needs U needs T",
    '[tags."a;b"]\nfuse = ["Tank1"]': 'tags."a;b": a name cannot hold ";"',
    '[tags."Tank1.sigma"]\nfuse = ["Tank1"]': 'collides with the sigma of "Tank1"',
    '[tags.Tank2.TT1]\naddress = "ns=2;s=X"': 'a name with a dot needs quotes: [tags."Tank2.TT1"]',
    '[connections.db]\ntype = "influx"': 'connections.db.type: no type "influx" (did you mean',
    "[tag.X]": 'tag: no key "tag" (did you mean "tags"?)',
    "[tags.X": "not valid TOML",
}


@pytest.mark.parametrize(("addition", "message"), BAD.items())
def test_a_mistake_is_named_with_its_place(load, addition, message):
    with pytest.raises(UsageError) as refusal:
        load(PLANT + addition)
    assert str(refusal.value).startswith("plant.toml: ")
    assert message in str(refusal.value)


def test_every_error_comes_at_once_with_status_2_and_no_secret(tmp_path):
    text = PLANT.replace('to = ["scada"]', 'to = ["skada"]') + X + 'range = "x"\nestimator = "y"\n'
    text += '[connections.db]\ntype = "influxdb"\nurl = 5\ntokn = "hunter2"\npassword = 1234567\n'
    (tmp_path / "plant.toml").write_text(text)
    done = thermofuse("check", "plant.toml", cwd=tmp_path)
    places = [line.split(": ")[1] for line in done.stderr.splitlines()]
    assert done.returncode == 2
    assert len(places) == len(set(places))
    assert {"defaults.to[0]", "tags.X.range", "tags.X.estimator", "connections.db.url"} < set(
        places
    )
    assert "hunter2" not in done.stderr
    assert "1234567" not in done.stderr


@pytest.mark.parametrize(
    "saved",
    [
        PLANT.encode("utf-8-sig"),
        PLANT.encode("utf-16"),
        PLANT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + PLANT.encode("utf-16-be"),
        PLANT.encode("cp1252"),
        PLANT.replace("\n", "\r\n").encode(),
        PLANT.replace("\n", "\r").encode(),
        PLANT.replace(" = ", "\xa0=\xa0").encode(),
        PLANT.replace("°C", "degc").encode(),
        PLANT.replace("°C", "Deg C").replace("opcua", "OPCUA").encode(),
    ],
    ids=range(10),
)
def test_a_config_as_editors_save_it_is_the_same_config(load, saved):
    assert load(saved).tags == load(PLANT).tags


def test_a_name_in_an_unknown_code_page_is_refused(load):
    with pytest.raises(UsageError, match="line 23 is not UTF-8"):
        load((PLANT + '[tags."Küche"]\nfuse = ["Tank1"]').encode("cp1252"))


def test_variables_are_filled_in_and_can_be_escaped(load, monkeypatch):
    monkeypatch.setenv("HOLD", "1h30m")
    tag = load(PLANT + X + 'hold_for = "${HOLD}"\nunit = "$${HOLD}"').tags["X"]
    assert (tag.hold_for, tag.unit.name) == (5400, "${HOLD}")


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    assert load_config(tmp_path / "plant.toml").state_dir == tmp_path / "state"


def test_offline_needs_no_secret(load):
    config = load(PLANT + '[connections.db]\ntoken = "${NOT_SET}"', offline=True)
    assert list(config.tags) == ["TT101A", "TT101C", "Tank1"]


@pytest.mark.parametrize(("members", "needed"), [(1, 1), (2, 1), (3, 2), (4, 3), (5, 3)])
def test_min_good_is_a_majority_and_one_of_a_pair(members, needed):
    tags = {f"S{index}": {} for index in range(members)}
    config = load_config({"tags": {"T": {"fuse": list(tags)}} | tags}, offline=True)
    assert config.tags["T"].min_good == needed


@pytest.mark.parametrize(
    ("source", "message"),
    [("1 / 0", "does not load: ZeroDivisionError"), ("x = 1", "registers nothing")],
)
def test_a_faulty_plugin_file_is_named(load, tmp_path, source, message):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/broken.py").write_text(source)
    with pytest.raises(UsageError, match=f"plugin_dirs: .*broken.py {message}"):
        load('plugin_dirs = ["mine"]\n' + PLANT)
