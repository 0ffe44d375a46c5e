"""Addresses, their numbers, and what a config may not say."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.adapters.modbus.hosting import back_to, config_of
from thermofuse import UsageError
from thermofuse_adapters.modbus.addresses import Address
from thermofuse_adapters.modbus.settings import Url

URL = "tcp://127.0.0.1"


@pytest.mark.parametrize(
    ("kind", "number", "spellings"),
    [
        ("int16", -217, "FF27 FF27 27FF 27FF"),
        ("uint16", 65319, "FF27 FF27 27FF 27FF"),
        ("int32", -123456789, "F8A432EB 32EBF8A4 A4F8EB32 EB32A4F8"),
        ("uint32", 4171510507, "F8A432EB 32EBF8A4 A4F8EB32 EB32A4F8"),
        ("float32", 123456.0, "47F12000 200047F1 F1470020 0020F147"),
        ("float64", 0.1, "3FB999999999999A 999A999999993FB9 B93F999999999A99 9A9999999999B93F"),
    ],
)
def test_every_type_in_every_order(kind, number, spellings):
    for order, digits in zip(("ABCD", "CDAB", "BADC", "DCBA"), spellings.split(), strict=True):
        address = Address.parse(f"holding 0 {kind} {order}")
        assert address.decode(bytes.fromhex(digits)) == number
        assert address.encode(number) == bytes.fromhex(digits)


@pytest.mark.parametrize(
    "text",
    [
        "holding 16 float32 scale=0.5 device=2",
        " Holding 16  FLOAT32  Device 2  Scale 0,5 ",
        "holding:0x10:real; scale = .5, device = 2",
        "holding=016 type=float device=2 scale=5e-1",
        "holding\N{NO-BREAK SPACE}16 float32 scale=0.5 device=2",
    ],
)
def test_text_as_people_type_it_equals_the_table(text):
    table = {"holding": 16, "type": "float32", "device": 2, "scale": 0.5}
    assert Address.parse(text) == Address.parse(table) == Address.parse(str(Address.parse(text)))


WORDS = ["holding", "coil", "input", "0", "7", "-1", "²", "1e999", "nan", "int32", "CDAB", "scale"]


@given(st.lists(st.sampled_from([*WORDS, "type", "device", "word_order", "big", "="])))
def test_any_text_is_an_address_or_a_plain_error(words):
    try:
        address = Address.parse(" ".join(words))
    except ValueError:
        return
    assert Address.parse(str(address)) == address


@pytest.mark.parametrize(
    ("tag", "message"),
    [
        ("40001", 'write a manual\'s 40001 as "holding 0"'),
        ("30008 float32", 'as "input 7"'),
        ("holding 400101", "a manual's 400101 is holding 100"),
        ("holding 0 flot32", 'did you mean "float32"'),
        ("holding 0 int16 int32", "gives `type` twice"),
        ("holding 65535 float32", "would end beyond register 65535"),
        ("holding 0 scale=0", "`scale` cannot be 0"),
        ("coil 0 float32", "a coil has no `type`"),
        ({"address": {"holdng": 0}}, 'did you mean "holding"'),
        ({"address": {"holding": True}}, "should be a whole number"),
        ({"address": {"holding": 0, "input": 0}}, "needs one of"),
        ({"address": {"holding": 0, "word_order": "swap"}}, "choose from big, little"),
        ({"to": back_to("input 5")}, "an input register cannot be written"),
        ({"to": back_to("coil 5")}, "a coil cannot hold the value"),
        ({"to": back_to("holding 5 scale=0.1", scale=10)}, "not both"),
        ({"to": back_to("holding 0 float32")}, 'is also read by "T"'),
        ({"to": back_to("holding 1 device=1")}, 'overlaps holding 0 float32, which is read by "T"'),
        ({"to": back_to("holding 8 float32", "holding 9")}, 'which is written by "T"'),
    ],
)
def test_a_faulty_address_is_explained(tmp_path, tag, message):
    tag = tag if isinstance(tag, str) else {"address": "holding 0 float32"} | tag
    with pytest.raises(UsageError) as error:
        config_of(tmp_path, URL, {"T": tag})
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("tcp://plc", Url("tcp", "plc", 502)),
        ("RTU+TCP://[::1]:4001/", Url("rtu+tcp", "::1", 4001)),
        ("rtu:///dev/ttyUSB0?baud=19200&parity=E", Url("rtu", "/dev/ttyUSB0", 0, 19200, "E")),
        ("rtu://COM3?parity=odd&stop_bits=2", Url("rtu", "COM3", 0, 9600, "O", 2)),
        ("rtu:///COM3", Url("rtu", "COM3", 0, 9600)),
    ],
)
def test_urls(text, url):
    assert Url.parse(text) == url


@pytest.mark.parametrize(
    ("url", "keys", "message"),
    [
        ("192.0.2.10:502", {}, "should be such as tcp://"),
        ("tcp://plc:99999", {}, "should be such as tcp://"),
        ("rtu:///dev/ttyS0?baudrate=9600", {}, 'did you mean "baud"'),
        ("rtu:///dev/ttyS0?baud=0", {}, "`baud` should be"),
        ("rtu:///dev/ttyS0", {"device": 0}, "device 0 is a broadcast"),
    ],
)
def test_a_faulty_connection_is_explained(tmp_path, url, keys, message):
    with pytest.raises(UsageError, match=message):
        config_of(tmp_path, url, {"T": "holding 0"}, **keys)
