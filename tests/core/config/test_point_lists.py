import csv
import io
import math
import re
import subprocess
import sys
from datetime import time

import pytest
import xlsxwriter

from tests.peers import ROOT, free_port, wait_for
from tests.peers.host import HostProcess
from thermofuse import UsageError, load_config
from thermofuse.config.keys import TagKeys

PLANT = {
    "connections": {
        "plc": {"type": "opcua", "url": "opc.tcp://127.0.0.1:4840"},
        "db": {"type": "influxdb", "url": "http://127.0.0.1:8086", "bucket": "b"},
        "rig": {"type": "modbus", "url": "tcp://127.0.0.1:502"},
        "scada": {"type": "opcua-server"},
    },
    "defaults": {"from": "plc"},
}
ROWS = [
    ["Name", "Address", "Group", "Unit", "Range", "Description"],
    ["Kühler A", 'ns=3;s="Tank"."A"', "Kühler", "°C", "-50..200", 'a 6" well, left;\nnew'],
    ["007", "ns=3;s=B", "Kühler", "", "", ""],
]
TAGS = {
    "Kühler A": {"address": 'ns=3;s="Tank"."A"', "unit": "°C", "range": [-50, 200]},
    "007": {"address": "ns=3;s=B"},
    "Kühler": {"fuse": ["Kühler A", "007"]},
}


def text_of(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, name="p.csv", **top):
        if content is not None:
            data = content if isinstance(content, bytes | str) else text_of(content)
            (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_config(PLANT | {"point_lists": [name]} | top)

    return load


def same(config, tags):
    def facts(config):
        return {name: (tag, tag.targets, tag.history) for name, tag in config.tags.items()}

    return facts(config) == facts(load_config(PLANT | {"tags": tags}))


def test_300_sensors_in_100_groups_as_excel_saves_them(load):
    rows = [[f"TT{n}{c}", f"ns=3;s=TT{n}{c}", f"Tank {n}"] for n in range(100) for c in "ABC"]
    config = load(text_of([["NAME", "address", "Group"], *rows], ";").encode("utf-8-sig"))
    assert len(config.tags) == 400
    assert config.tags["Tank 99"].members == ("TT99A", "TT99B", "TT99C")
    assert load_config(config.document, folder=config.folder / "elsewhere").tags == config.tags


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t|")
def test_any_usual_dialect_gives_the_same_tags(load, separator, encoding):
    around = [["Name", "Brewery"], [], ROWS[0], ["# cellar"], ROWS[1], [""] * 6, ROWS[0], ROWS[2]]
    assert same(load(text_of(ROWS, separator).encode(encoding)), TAGS)
    text = f"sep={separator}\n" + text_of(around, separator, quoting=csv.QUOTE_ALL)
    assert same(load(text.encode(encoding)), TAGS)


REGISTER = {"from": "rig", "address": {"holding": 0, "type": "float32"}}
CELLS = [
    ({"From": "rig", "Address": '{ holding = 0, type = "float32" }'}, REGISTER),
    ({"From": "rig", "Address": "holding 0 float32"}, REGISTER),
    ({"From": "rig", "Address": "", "Address.holding": "0", "Address.type": "float32"}, REGISTER),
    ({"Frozen after": "10 min"}, {"frozen_after": 600}),
    ({"frozen_after": "FALSCH"}, {"frozen_after": False}),
    ({"Hold-for": "0:01:30", "Response time": "1,5 s"}, {"hold_for": 90, "response_time": 1.5}),
    ({"Accuracy": "0,25"}, {"accuracy": 0.25}),
    ({"Accuracy": "1"}, {"accuracy": 1}),
    ({"Accuracy": "aa"}, {"accuracy": "AA"}),
    (
        {"Accuracy": "class 1", "Convert": "thermocouple", "Convert.letter": "K"},
        {"accuracy": "1", "convert": {"type": "thermocouple", "letter": "K"}},
    ),
    ({"Range": "-50 - -10", "Unit": "degF"}, {"range": [-50, -10], "unit": "degF"}),
    ({"Range": "[0,100]"}, {"range": [0, 100]}),
    ({"Range": "0,5 to 99,5"}, {"range": [0.5, 99.5]}),
    ({"Range low": "−5", "Range high": "5"}, {"range": [-5, 5]}),
    ({"Fault codes": "No", "To": "scada, db"}, {"fault_codes": False, "to": ["scada", "db"]}),
    (
        {"To": "plc", "To.address": "ns=3;s=PV"},
        {"to": {"connection": "plc", "address": "ns=3;s=PV"}},
    ),
    ({"Estimator": "{type = “lag”}"}, {"estimator": "lag"}),
    ({"Convert": '[{type = "rtd", r0 = 1000}]'}, {"convert": {"type": "rtd", "r0": 1000}}),
    (
        {"From": "db", "Address": '{ measurement = "m", tags = { s = "1" } }'},
        {"from": "db", "address": {"measurement": "m", "tags": {"s": "1"}}},
    ),
    (
        {"History": "db", "History.address": '{measurement="m"}'},
        {"history": {"connection": "db", "address": {"measurement": "m"}}},
    ),
    (
        {"From": "db", "Address": "", "Address.measurement": "m", "Address.tags.Id": "007"},
        {"from": "db", "address": {"measurement": "m", "tags": {"Id": "007"}}},
    ),
]


@pytest.mark.parametrize(("cells", "keys"), CELLS)
def test_a_cell_means_what_the_key_means_in_toml(load, cells, keys):
    row = {"Name": "T", "Address": "ns=3;s=T"} | cells
    assert same(load([row.keys(), row.values()]), {"T": {"address": "ns=3;s=T"} | keys})


def test_those_cases_leave_out_no_key_of_a_read_tag():
    keys = {field.alias or key for key, field in TagKeys.model_fields.items()}
    assert keys - {key for _, table in CELLS for key in table} == {"fuse", "fusion", "min_good"}


def test_a_group_gets_keys_from_its_members_its_own_row_and_the_config(load):
    text = """Name,Address,Group,Fusion,Min good,Fuse
        A,ns=3;s=A,Tank,median
        B,ns=3;s=B,Tank,median
        Tank,,Plant,,2
        C,ns=3;s=C,Plant
        Ends,,,mean,,A;C"""
    config = load(text, tags={"Tank": {"to": "scada"}, "C": {"hold_for": 5}})
    tags = {name: {"address": f"ns=3;s={name}"} for name in "ABC"}
    tags["C"]["hold_for"] = 5
    tags["Tank"] = {"fuse": ["A", "B"], "fusion": "median", "min_good": 2, "to": "scada"}
    tags |= {"Plant": {"fuse": ["Tank", "C"]}, "Ends": {"fuse": ["A", "C"], "fusion": "mean"}}
    assert same(config, tags)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Name,Address\n\nA,ns=3;s=A\nB,what", "row 4, column Address: B.address: "),
        ("Name,ADDRESS\nA,", "row 2, column ADDRESS: A: needs an `address`"),
        ("Name,Address\n,ns=3;s=A", "row 2, column Name: is empty"),
        ("Name,Address\nA,i=1\nA,i=2", 'row 3, column Name: "A" is already in p.csv: row 2'),
        ("Name,Address,Gruop\nA,i=1,G", 'row 1, column Gruop: is no tag key (did you mean "group"'),
        ("Name,Address,unit,Unit\nA,i=1", "row 1, column Unit: is there twice"),
        ("Name;Address\nA;ns=3;s=A", "row 2: has more cells than the header"),
        ('Name,Address,Note\nA,i=1,"open\nB,i=2,', "row 2: a quote is not closed"),
        ("Name,Address\nA,#REF!", "row 2, column Address: holds the spreadsheet's error #REF!"),
        ("Name,Address\n#N/A,i=1", "row 2, column Name: holds the spreadsheet's error"),
        ("Name;Address;Hold for\nA;i=1;1.500", "row 2, column Hold for: 1.500 may have decimals"),
        ("Name,Address,Range\nA,i=1,9..1", "row 2, column Range: A.range: should be [low, high]"),
        ("Name,Address,Convert\nA,i=1,{type=rtd}", "row 2, column Convert: is not valid TOML"),
        ("Name,Address,Convert,Convert.r0\nA,i=1,rtd,x", "row 2, column Convert.r0: A.convert.r0"),
        ("Name,Address,Convert,Accuracy\nA,i=1,thermocouple,2", 'write "±2" or "class 2"'),
        ("Name,Address,Group\nA,i=1,B\nB,i=2,", 'row 2, column Group: "B" is a tag with'),
        ("Name,Address,Group\nA,i=1,G\nB,i=2,g", 'row 3, column Group: "g" is also spelt "G"'),
        (
            "Name,Address,Group,Fusion\nA,i=1,G,mean\nB,i=2,G,median",
            "row 3, column Fusion: differs",
        ),
        ("Name,Address,Group,Fusion\nA,i=1,G,\nB,i=2,G,maen", "row 3, column Fusion: G.fusion: no"),
        ("Name,Address,Group,Unit\nA,i=1,G,K\nB,i=2,G,bar", "row 2, column Group: G.fuse: "),
        ("Name,Address\nПечь,i=1".encode("cp1251"), "row 2, column Name: is in an unknown code"),
        ('Name,Address\n"A\nB",i=1', "row 2, column Name: holds a line break"),
        ("Name,Address,Range low,Range high\nA,i=1,0,hot", "row 2, column Range high: "),
        ("Tag,Node\nA,i=1", "it needs the columns Name and Address"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
        (b"PK\3\4 and no more", "is damaged"),
        (None, "cannot be read"),
    ],
)
def test_an_error_names_the_file_the_row_and_the_column(load, text, message):
    with pytest.raises(UsageError) as error:
        load(text)
    assert str(error.value).startswith("p.csv: ")
    assert message in str(error.value).splitlines()[0]


def test_a_key_is_stated_once_and_an_error_in_the_config_is_placed_there(load):
    with pytest.raises(UsageError) as error:
        load("Name,Address\nA,i=1", tags={"A": {"address": "i=2", "unit": 5}})
    assert str(error.value).splitlines() == [
        'p.csv: row 2, column Address: "A" has its `address` in the config too: keep one',
        "tags.A.unit: should be text in quotes",
    ]


def test_a_workbook_with_merged_cells_times_and_other_sheets(load):
    def save(last):
        with xlsxwriter.Workbook("p.xlsx") as book:
            book.add_worksheet("Cover").write(0, 0, "Name")
            sheet, old = book.add_worksheet("Cellar"), book.add_worksheet("Old")
            sheet.write_row(2, 1, ["Name", "Address", "Group", "Frozen after", "Accuracy"])
            sheet.write_row(3, 1, [101, "ns=3;s=A", None, False, 0.1 + 0.2])
            sheet.write_row(4, 1, ["B", "ns=3;s=B"])
            sheet.write_datetime(4, 4, time(0, 10), book.add_format({"num_format": "[h]:mm:ss"}))
            sheet.write_formula(4, 5, "=X1", None, last)
            sheet.merge_range(3, 3, 4, 3, "Tank")
            sheet.write(1_000_000, 16_000, "far off")
            old.write_column(0, 0, ["Name", "C"])
            old.write_column(0, 1, ["Address", "ns=3;s=C"])
            old.hide()

    save("A")
    config = load(None, "p.xlsx")
    tags = {
        "101": {"address": "ns=3;s=A", "frozen_after": False, "accuracy": 0.3},
        "B": {"address": "ns=3;s=B", "frozen_after": 600, "accuracy": "A"},
    }
    assert same(config, tags | {"Tank": {"fuse": ["101", "B"]}})
    assert config.tags["101"].frozen_after == math.inf
    save("#N/A")
    with pytest.raises(UsageError, match='sheet "Cellar": row 5, column Accuracy: holds the spr'):
        load(None, "p.xlsx")


def test_a_list_needs_no_library_of_tables(load):
    load(ROWS)
    script = (
        "import sys, thermofuse; thermofuse.load_config({'point_lists': ['p.csv']}, offline=True);"
        "sys.exit(', '.join({'polars', 'fastexcel'} & sys.modules.keys()) or 0)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_watching_host_reloads_a_changed_list_and_one_that_was_refused(tmp_path):
    url = f"http://127.0.0.1:{free_port()}"
    config = {"connections": {"db": PLANT["connections"]["db"] | {"url": url}}}
    config |= {"defaults": {"from": "db", "estimator": "none"}, "point_lists": ["a.csv"]}
    (tmp_path / "a.csv").write_text("Name,Address.measurement\nA,m\n")
    with HostProcess(tmp_path, config, "--watch") as host:
        (tmp_path / "a.csv").write_text("Name,Address.measurement\nA,n\n")
        wait_for(lambda: "0 tags added, 1 changed" in host.log)
        host.write(config | {"point_lists": ["a.csv", "b.csv"]})
        wait_for(lambda: "b.csv: cannot be read" in host.log)
        (tmp_path / "b.csv").write_text("Name,Address.measurement\nB,m\n")
        wait_for(lambda: "1 tags added, 0 changed" in host.log)


def test_the_lists_in_the_manual_load(load):
    first, second = re.findall(
        r"(?s)```csv\n(.*?)```", (ROOT / "docs/point-lists.md").read_text("utf-8")
    )
    assert len(load(first).tags) == 5
    assert load(second.replace("historian", "db")).tags["TT301"].conversions[0].settings.r0 == 1000
