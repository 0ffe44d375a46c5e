"""Temperatures in an array's elements and a structure's fields. asyncua encodes them."""

import asyncio

import pytest
from asyncua import ua
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field
from asyncua.ua.ua_binary import variant_to_binary

from tests.adapters.opcua.client.hosting import faults_of, hosting
from tests.peers.plc import BAD, address
from thermofuse import Reason
from thermofuse_adapters.opcua.browse.visit import settings_of, visit
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.client.settings import WriteTarget
from thermofuse_adapters.opcua.client.structures import Field, Structure, Undecodable, decode

TYPES = ua.VariantType


def at(**names):
    return {tag: {"address": address(name)} for tag, name in names.items()}


@pytest.mark.parametrize("poll", [False, True], ids=["subscribed", "polled"])
async def test_each_element_is_a_sensor_of_its_own(tmp_path, plc, poll):
    await plc.add("Zones", {"type": "Float", "value": [41.5, 42.5, 43.5]})
    await plc.add("Grid", {"type": "Int16", "value": [[1, 2, 3], [4, 5, 6]]})
    await plc.server.nodes.objects.add_variable(ua.NodeId(7, plc.index), "Numbered", [7.5, 8.5])
    tags = at(First="Zones[0]", Last="Zones[2]", Cell="Grid[1,0]")
    tags["Numbered"] = {"address": "nsu=urn:plant;i=7[1]"}
    async with hosting(tmp_path, plc.url, tags, poll=poll) as record:
        for tag, value in {"First": 41.5, "Last": 43.5, "Cell": 4, "Numbered": 8.5}.items():
            await record.shows(tag, value)
        await plc.set("Zones", [41.5, 42.5, 44.5])
        await record.shows("Last", 44.5)
        assert record.values("First") == [41.5], "another element's change is no reading"
        await plc.set("Zones", [41.5, 42.5])
        await record.gives_reason("Last", Reason.HELD)
        await plc.set("Zones", [41.5, 42.5], BAD)
        await record.gives_reason("First", Reason.HELD)
        await plc.set("Zones", [41.5, 42.5, 45.5])
        await record.shows("Last", 45.5)
        await record.shows("First", 41.5)


async def test_a_field_is_found_behind_texts_arrays_and_absent_fields(tmp_path, plc):
    server, field = plc.server, new_struct_field
    mode = await new_enum(server, plc.index, "PartsMode", ["Off", "On"])
    jacket, _ = await new_struct(server, plc.index, "PartsJacket", [field("Inlet", TYPES.Float)])
    fields = [
        field("Name", TYPES.String),
        field("Mode", mode),
        field("Spare", TYPES.Double, optional=True),
        field("Zones", TYPES.Int16, array=True),
        field("Jacket", jacket),
        field("Temperature", TYPES.Double),
    ]
    await new_struct(server, plc.index, "PartsTank", fields)
    await server.load_data_type_definitions()

    def tank(name, temperature, spare=None):
        parts = {"Zones": [1, 2], "Jacket": ua.PartsJacket(60.5), "Temperature": temperature}
        return ua.PartsTank(Name=name, Mode=ua.PartsMode.On, Spare=spare, **parts)

    add = server.nodes.objects.add_variable
    node = await add(plc.node_id("Line.Tank"), "Tank", ua.Variant(tank("one", 44.5)))
    await add(plc.node_id("Tanks"), "Tanks", ua.Variant([tank("a", 30.0), tank("b", 31.0)]))
    tags = at(T="Line.Tank.Temperature", In='Line.Tank."Jacket".Inlet', Z="Line.Tank.Zones[1]")
    async with hosting(tmp_path, plc.url, tags | at(B="Tanks[1].Temperature")) as record:
        for tag, value in {"T": 44.5, "In": 60.5, "Z": 2, "B": 31}.items():
            await record.shows(tag, value)
        await node.write_value(tank("a longer name", 45.5, spare=1.0))
        await record.shows("T", 45.5)
    assert record.values("In") == [60.5]
    wrong = at(A="Line.Tank.Temperatur", B="Line.Tank.Jacket", C="Tanks[2]", D="A.Value", E="Tanks")
    assert [fault.split(": ", 1)[1] for fault in await faults_of(tmp_path, plc.url, wrong)] == [
        'no field "Temperatur" (did you mean "Temperature"?)',
        "that part is not a number: add .Inlet, say",
        "the array has 2 elements, counted from [0]",
        "the server has no such node (BadNodeIdUnknown)",
        "its value is not a single number; to read a part of it, add [0] or .FieldName",
    ]


async def test_elements_with_ids_of_their_own_keep_the_plcs_numbers(tmp_path, plc):
    array = await plc.server.nodes.objects.add_variable(plc.node_id("T"), "T", [41.0, 42.0])
    for number, value in ((1, 41.0), (2, 42.0)):
        await array.add_variable(plc.node_id(f"T[{number}]"), str(number), value)
    (fault,) = await faults_of(tmp_path, plc.url, at(Zero="T[0]"))
    assert "no such node" in fault
    async with hosting(tmp_path, plc.url, at(One="T[1]")) as record:
        await record.shows("One", 41)


async def test_browse_lists_each_part_once(tmp_path, plc):
    add = plc.server.nodes.objects.add_variable
    await add(ua.NodeId(7, plc.index), "Zones", [41.0, 42.0])
    own = await add(plc.node_id("ZOwn"), "ZOwn", [43.0])
    await own.add_variable(plc.node_id("ZOwn[1]"), "1", 43.0)
    found = await asyncio.to_thread(visit, settings_of(url=plc.url), tmp_path, None, "Z")
    assert {str(each.address).split(";")[1]: each.value for each in found} == {
        "s=ZOwn[1]": 43,
        "i=7[0]": 41,
        "i=7[1]": 42,
    }


def test_a_value_that_no_longer_fits_its_definition_gives_no_number():
    encoded = variant_to_binary(ua.Variant(ua.Range(1.0, 2.0)))
    low, high = (Field(name, TYPES.Double, -1, False) for name in ("Low", "High"))
    assert decode(encoded, Structure((low, high))) == {"Low": 1, "High": 2}
    for other in (Structure((high,)), Structure((low, low, high))):
        with pytest.raises(Undecodable):
            decode(encoded, other)


def test_a_part_is_spelt_back_and_cannot_be_written():
    assert str(Address.parse('ns=2;i=7[1]."Outlet T"')) == 'ns=2;i=7[1]."Outlet T"'
    assert repr(Address.parse("ns=2;i=7")) == "Address(namespace=2, identifier=7)"
    with pytest.raises(ValueError, match="should end in an element"):
        Address.parse("ns=2;i=7[x]")
    with pytest.raises(ValueError, match="node id of its own"):
        WriteTarget(address="ns=2;i=7[1]")
