import re

import pytest
from asyncua.ua.status_codes import code_to_name_doc

from thermofuse import Status
from thermofuse_adapters.statuses import is_alarm, status_of

SPELLINGS = {
    Status.GOOD: ["OK (0x0)", "0xC0", "Good (192)", "{ok}", "Reliable", "no-fault-detected"],
    Status.UNCERTAIN: ["0x40900000", "Uncertain (0x40)", "UncertainSensorFailure", "suspect"],
    Status.BAD: ["0x80000000", "Bad (0x0)", "{alarm,fault}", "Unreliable", "over-range"],
    None: ["0", "192", "Running", "{alarm}", ""],
}


@pytest.mark.parametrize("status", SPELLINGS)
def test_a_status_is_known_by_its_words_or_its_code(status):
    assert {text: status_of(text) for text in SPELLINGS[status]} == dict.fromkeys(
        SPELLINGS[status], status
    )


def test_every_opc_ua_status_is_known_in_each_of_telegrafs_spellings():
    for code, (name, sentence) in code_to_name_doc.items():
        right = Status[re.match("Good|Uncertain|Bad", name)[0].upper()]
        for text in (f"{sentence} Status{name} (0x{code:X})", f"0x{code:X}", name):
            assert status_of(text) == right, text


def test_an_alarm_is_told_from_a_fault():
    assert all(map(is_alarm, ["{alarm}", "{alarm,unackedAlarm}", "HiHi", "Low alarm"]))
    assert not any(map(is_alarm, ["{alarm,fault}", "Low battery", ""]))
