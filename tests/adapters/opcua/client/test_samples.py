from datetime import UTC, datetime, timedelta
from struct import pack

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_to_binary
from hypothesis import given
from hypothesis import strategies as st

from thermofuse_adapters.opcua.client import samples

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TYPES = ua.VariantType
numbers = st.one_of(
    st.builds(ua.Variant, st.floats(allow_nan=False), st.just(TYPES.Double)),
    st.builds(ua.Variant, st.floats(allow_nan=False, width=32), st.just(TYPES.Float)),
    st.builds(
        ua.Variant, st.integers(-128, 127), st.sampled_from([TYPES(n) for n in (2, 4, 6, 8)])
    ),
    st.builds(ua.Variant, st.integers(0, 255), st.sampled_from([TYPES(n) for n in (3, 5, 7, 9)])),
    st.builds(ua.Variant, st.booleans()),
)
others = st.sampled_from([None, "21.5", [1.0, 2.0], b"\x0b", ua.Range(0, 1)]).map(ua.Variant)
times = st.none() | st.integers(1, 4 * 10**15).map(lambda n: EPOCH + timedelta(microseconds=n))
statuses = st.none() | st.integers(0, 2**32 - 1).map(ua.StatusCode)
values = st.builds(ua.DataValue, numbers | others, statuses, times, times)


def expected(handle, sample):
    value, time = sample.Value.Value, sample.SourceTimestamp or sample.ServerTimestamp or EPOCH
    return (
        handle,
        value if isinstance(value, int | float) else None,
        0 if sample.StatusCode is None else sample.StatusCode.value,
        (time - EPOCH) // timedelta(microseconds=1) * 1000,
    )


@given(st.lists(values, max_size=8))
def test_what_asyncua_encodes_is_read_back(sent):
    items = [ua.MonitoredItemNotification(handle, sample) for handle, sample in enumerate(sent)]
    message = ua.NotificationMessage(7, NotificationData=[ua.DataChangeNotification(items)])
    result = ua.PublishResult(3, [6, 7], True, message)
    wanted = samples.Message(7, False, [expected(*each) for each in enumerate(sent)], False)
    assert samples.publication(Buffer(struct_to_binary(result)), {}) == (3, [6, 7], True, wanted)


def test_picoseconds_follow_their_own_timestamp():
    second = 116_444_736_010_000_000
    both = pack("<BBdqHqH", 0x3D, 11, 20.5, 0, 999, second, 999)
    assert samples.read_results(Buffer(pack("<i", 2) + both * 2), {}) == [(0, 20.5, 0, 10**9)] * 2
