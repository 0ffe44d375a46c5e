import pytest

from tests.running import SECOND
from thermofuse_adapters.opcua.client.reading.clocks import Clocks, Window

START = 1_800_000_000 * SECOND
HOUR = 3600 * SECOND
DELAY = SECOND // 20


def errors(stamps, clocks=None):
    """How far from the truth samples are placed, which are taken a second apart."""
    clocks = clocks or Clocks("plc")
    clock, found = clocks.right, []
    for second, stamp in enumerate(stamps):
        taken = START + second * SECOND
        time, clock = clocks.place(stamp(taken), clock, Window(taken - SECOND, taken + DELAY))
        found.append(time - taken)
    return found


def right(time):
    return time


def ahead(time):
    return time + HOUR


def test_a_right_clock_is_kept_around_a_wild_time(caplog):
    assert errors([right, lambda _: 4 * 10**18, right, lambda _: 0, right]) == [0, DELAY] * 2 + [0]
    assert not caplog.messages


def test_a_clock_that_is_set_right_gets_its_own_times_back(caplog):
    clocks = Clocks("plc")
    assert errors([ahead] * 3 + [right] * 2 + [ahead], clocks) == [DELAY] * 3 + [0, 0, DELAY]
    assert len(caplog.messages) == 1
    assert clocks.skew == pytest.approx(3600, abs=0.1)


@pytest.mark.parametrize("rate", [0.99, 1.01])
def test_a_clock_that_drifts_is_followed_and_reported_once(rate, caplog):
    found = errors([lambda time: HOUR + START + int((time - START) * rate)] * 2000)
    assert min(found) > -3.1 * SECOND and max(found) <= DELAY
    assert len(caplog.messages) == 1


def test_samples_queued_during_a_cut_keep_their_spacing_on_a_skewed_clock():
    clocks = Clocks("plc")
    errors([ahead] * 3, clocks)
    taken = [START + second * SECOND for second in range(3, 30)]
    window = Window(taken[0], taken[-1] + SECOND)
    placed = [clocks.place(ahead(time), clocks.right, window)[0] for time in taken]
    assert placed == [time + DELAY for time in taken]


def test_a_change_that_waited_for_a_slow_sampling_keeps_its_time():
    assert errors([lambda time: time - 8 * SECOND], Clocks("plc", interval=10)) == [-8 * SECOND]
