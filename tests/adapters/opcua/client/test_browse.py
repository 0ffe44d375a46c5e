import asyncio
import re
import subprocess
import tomllib

import pytest
from asyncua import Client

from tests.peers import free_port, until
from tests.peers.plc import BAD, Plc, address
from tests.running import COMMAND, STOP, STOPPABLE, thermofuse
from thermofuse import UsageError, load_config
from thermofuse_adapters.opcua.browse import draft, names, point_list, survey
from thermofuse_adapters.opcua.browse.command import browse
from thermofuse_adapters.opcua.browse.survey import Variable
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.settings import ClientSettings
from thermofuse_adapters.opcua.pki import certificates
from thermofuse_adapters.opcua.pki.trust_list import TrustList

NODES = {
    "TT101A": {"value": 20.0, "unit": "°C"},
    "TT101B": {"value": 68.0, "unit": "°F", "type": "Float"},
    "TT101C": {"value": 20.0},
    "Level": {"value": 55, "unit": "%", "type": "Int16"},
    "Running": True,
    "Recipe": {"value": "IPA", "type": "String"},
}


def variables(*paths, unit=""):
    return [Variable(tuple(p.split("/")), Address("urn:a;b", p), 20.0, 0, unit) for p in paths]


async def test_browse_init_and_run_give_fused_tags_with_no_edit(tmp_path):
    config = tmp_path / "plant.toml"
    async with Plc(NODES) as plc:
        done = await asyncio.to_thread(thermofuse, "browse", plc.url, "--init", config)
        assert done.returncode == 0, done.stderr
        text = config.read_text("utf-8")
        for name in ("page", "scada"):  # a test beside this one may yet take the usual ports
            usual = tomllib.loads(text)["connections"][name]["url"]
            url = f"{usual.rpartition(':')[0]}:{free_port()}"
            text = text.replace(f'"{usual}"', f'"{url}"')
        config.write_text(text, "utf-8")

        async def fused():
            assert host.poll() is None
            try:
                async with Client(url) as scada:
                    index = await scada.get_namespace_index("urn:thermofuse")
                    node = scada.get_node(f"ns={index};s=TT101")
                    return (await node.read_data_value(raise_on_bad_status=False)).Value.Value
            except OSError:
                return None

        with subprocess.Popen([*COMMAND, "run", config], **STOPPABLE) as host:
            try:
                assert await until(fused, 180) == pytest.approx(20)
            finally:
                host.send_signal(STOP)
                await asyncio.to_thread(host.wait)
        assert plc.sessions() == 0


async def test_numeric_tags_are_listed_a_broken_one_too(capsys):
    async with Plc(NODES) as plc:
        await plc.set("TT101C", 0.0, BAD)
        await asyncio.to_thread(browse, plc.url)
        assert plc.sessions() == 0
    assert [line.split() for line in capsys.readouterr().out.splitlines()[1:]] == [
        ["Tags0/Level", "55", "%", address("Level")],
        ["Tags0/TT101A", "20", "°C", address("TT101A")],
        ["Tags0/TT101B", "68", "°F", address("TT101B")],
        ["Tags0/TT101C", "BadSensorFailure", address("TT101C")],
    ]


async def test_a_whole_number_without_a_unit_is_no_sensor_until_it_is_uncommented(tmp_path, capsys):
    counters = {name: {"value": 7, "type": "Int32"} for name in ("CountA", "CountB", "Broken")}
    path = tmp_path / "plant.toml"
    async with Plc(NODES | counters) as plc:
        await plc.set("Broken", 0, BAD)
        await asyncio.to_thread(browse, plc.url, init=path)
    assert "commented out: 4" in capsys.readouterr().err
    sensors = {"TT101A", "TT101B", "TT101C", "TT101"}
    assert set(load_config(path).tags) == sensors
    text = re.sub(r"(?m)^# (?=\[tags|address)", "", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    assert set(load_config(path).tags) == sensors | {"Level", *counters}


def test_a_secure_server_is_browsed_once_its_thumbprint_is_given(tmp_path, node_plc):
    thumbprint = certificates.thumbprint(certificates.parse(node_plc.certificate()))
    options = {"init": tmp_path / "plant.toml", "security": "Basic256Sha256"}
    with pytest.raises(OSError, match=f"add --trust {thumbprint}"):
        browse(node_plc.url, **options)
    with pytest.raises(OSError, match="not the one given"):
        browse(node_plc.url, trust="0" * 40, **options)
    assert not options["init"].exists()
    browse(node_plc.url, trust=thumbprint, **options)
    config = load_config(options["init"])
    assert len(config.tags) == 601 and config.tags["Single"].unit.name == "degF"
    assert config.connections["plc"].settings.security == "Basic256Sha256"
    assert TrustList(config.state_dir / "pki").check(node_plc.certificate())


def test_under_picks_a_part_of_the_tree(node_plc, capsys, monkeypatch):
    monkeypatch.setattr(survey, "_MAX_IN_AN_ANSWER", 50)  # the rest must be asked for
    browse(node_plc.url, under="Tags/T29")
    assert len(capsys.readouterr().out.splitlines()) == 1 + 11
    with pytest.raises(UsageError, match="no numeric tag whose path begins"):
        browse(node_plc.url, under="Nowhere")


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("http://127.0.0.1", {}, "URL: should look like"),
        ("opc.tcp://192.0.2.1", {}, "--security must be stated"),
        ("opc.tcp://127.0.0.1:1", {"security": "strong"}, "--security: no security policy"),
        ("opc.tcp://127.0.0.1:1", {"username": "me"}, "OPCUA_PASSWORD"),
        ("opc.tcp://127.0.0.1:1", {"trust": "ab"}, "--trust needs"),
    ],
)
def test_a_mistake_is_named_before_any_connection(url, options, message, monkeypatch):
    monkeypatch.delenv("OPCUA_PASSWORD", raising=False)
    monkeypatch.setattr("thermofuse_adapters.opcua.browse.visit.Session", None)
    with pytest.raises(UsageError, match=message):
        browse(url, **options)


def test_a_file_is_never_overwritten(tmp_path, node_plc):
    (path := tmp_path / "plant.toml").write_text("mine")
    with pytest.raises(UsageError, match="exists already"):
        browse(node_plc.url, init=path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (["T/TT1A", "T/TT1B", "T/TT2A"], {"TT1": ["TT1A", "TT1B"]}),
        (["T/Temp_l", "T/Temp_r", "T/Temp"], {"Temp_fused": ["Temp_l", "Temp_r"]}),
        (["X/A", "X/B", "Y/A", "Y/B"], {"X": ["X.A", "X.B"], "Y": ["Y.A", "Y.B"]}),
        (["X/TempA", "X/TempB", "Y/TempA"], {"X.Temp": ["X.TempA", "X.TempB"]}),
        (["X/PV", "Y/PV", "X/TT1A", "X/TT1B"], {"TT1": ["TT1A", "TT1B"]}),
        (["T/Kp", "T/Ki", "T/Kd", "T/SP", "T/SV", "T/T1", "T/T2"], {}),
    ],
)
def test_names_that_differ_in_a_last_letter_are_grouped(paths, expected):
    assert names.groups(names.tag_names(variables(*paths))) == expected


def test_valves_and_set_points_are_no_sensors():
    paths = ["Valve1/PV", "Tank/ValveA", "Tank/TT1_SP", "FT101", "Tank/Temp", "TIC101/PV", "Kettle"]
    sensors = [each.path for each in variables(*paths) if each.may_be_a_sensor]
    assert sensors == [("Tank", "Temp"), ("TIC101", "PV"), ("Kettle",)]
    assert not variables("Setpoint", unit="°C")[0].may_be_a_sensor


def test_a_resistance_is_not_grouped_with_temperatures():
    found = variables("T1A", "T1B", unit="°C") + variables("T1C", unit="Ω")
    assert names.groups(names.tag_names(found)) == {"T1": ["T1A", "T1B"]}


async def test_a_point_list_gives_the_same_tags_as_a_config(tmp_path):
    (tmp_path / "lists").mkdir()
    one, other, points = tmp_path / "one.toml", tmp_path / "other.toml", tmp_path / "lists/p.csv"
    async with Plc(NODES) as plc:
        await asyncio.to_thread(browse, plc.url, init=one)
        await asyncio.to_thread(browse, plc.url, init=other, points=points)
    assert load_config(other).tags == load_config(one).tags
    assert 'point_lists = ["lists/p.csv"]' in other.read_text("utf-8")
    assert points.read_text("utf-8").splitlines()[-1].startswith("# Level,")


def test_any_name_stays_text_in_a_point_list(tmp_path):
    odd = ["=1+1A", "=1+1B", "#7", "#N/A", "'x", "@a", 'a,"b"', "007", "${HOME}", "Name", "温度"]
    tags = names.tag_names(variables(*odd, unit="°C"))
    point_list.write_point_list(tmp_path / "p.csv", tags, names.groups(tags))
    plant = {"connections": {"plc": {"type": "opcua", "url": "opc.tcp://127.0.0.1:4840"}}}
    plant |= {"defaults": {"from": "plc"}, "point_lists": ["p.csv"]}
    read = load_config(plant, folder=tmp_path).inputs_of("plc")
    assert {tag.name: tag.address for tag in read} == {n: each.address for n, each in tags.items()}
    assert not re.search(r"(?m)(^|,)\"?[=@]", (tmp_path / "p.csv").read_text("utf-8"))


def test_any_name_gives_a_config_that_loads_and_holds_no_password(tmp_path, monkeypatch):
    odd = ['"DB"."T"[1]', "a;b", "a_b", "${HOME}A", "${HOME}B", "$${X}", 'it\'s "x"\\', " "]
    odd += ["line\n[tags.x]", "T", "T.sigma", "U.rate", "U_A", "U_B", "é" * 300, "\x7f", "T", "{0}"]
    found = variables(*odd, unit="°C") + variables("odd unit", unit="${UNIT}\\")
    tags = names.tag_names(found)
    settings = ClientSettings(url="opc.tcp://127.0.0.1:4840", username="{me}", password="hunter2")
    text = draft.draft(settings, "SECRET", tags, names.groups(tags))
    text = re.sub(r"(?m)^# (?=\[tags|address|unit)", "", text)
    (path := tmp_path / "plant.toml").write_text(text, "utf-8")
    monkeypatch.setenv("SECRET", "hunter2")
    read = load_config(path).inputs_of("plc")
    assert {tag.address for tag in read} == {each.address for each in found}
    assert len(read) == len(found)
    assert "hunter2" not in text
