from thermofuse.rows import SECOND
from thermofuse.standby import duty as module
from thermofuse.standby.duty import Duty


def test_results_are_kept_until_the_other_host_has_been_seen_after_them(monkeypatch):
    monkeypatch.setattr(module, "MAX_ROWS", 5)
    duty = Duty(0)
    for second in range(10):
        duty.keep([second], second * SECOND)
    assert duty.dropped == 5
    duty.other_was_alive(9 * SECOND)
    assert duty.take() == [[7], [8], [9]]


def test_an_event_is_told_unless_the_other_host_was_there_when_it_fell_due():
    duty = Duty(10 * SECOND)
    duty.other_was_alive(30 * SECOND)

    def verdicts():
        cases = ((5, 0), (20, 0), (20, 60), (31, 0))
        return [duty.was_mine(second * SECOND, delay) for second, delay in cases]

    assert verdicts() == [True, False, None, None]
    duty.take()
    assert verdicts() == [True, False, True, True]
