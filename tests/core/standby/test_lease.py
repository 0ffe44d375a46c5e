from tests.core.standby.simulation import simulate
from thermofuse.standby.lease import Lease


def test_two_hosts_never_both_write_and_one_ends_up_active():
    assert simulate(2000) == ({}, [])


def test_the_simulation_notices_a_claim_that_does_not_wait(monkeypatch):
    monkeypatch.setattr(Lease, "_land", lambda self, write, now: write.sent)
    assert simulate(400)[0]


def claim(host, value, at):
    mark = host.on_read(value, at, at)
    host.on_written(mark, at)
    return mark


def active_host():
    host = Lease(True, 3.0, 1)
    host.on_read(0, 0, 0)
    mark = claim(host, claim(host, 0, 3.0), 3.5)
    assert host.writes_until == 6.0
    return host, mark


def test_the_backup_yields_on_a_tie():
    primary, backup = Lease(True, 3.0, 1), Lease(False, 3.0, 2)
    for host in (primary, backup):
        assert host.on_read(0, 0, 0) is None
    claim(primary, 0, 4.0)
    mark = claim(primary, claim(backup, 0, 4.0), 4.2)
    for host in (primary, backup):
        host.on_read(mark, 4.7, 4.7)
    assert backup.writes_until < 4.7 < primary.writes_until


def test_after_a_failure_only_a_later_read_lets_a_host_write():
    host, mark = active_host()
    host.on_failure(4.0)
    host.on_read(mark, 3.9, 4.1)
    assert host.writes_until < 4.1
    host.on_read(mark, 4.2, 4.2)
    assert host.writes_until > 4.2


def test_a_released_lease_is_claimed_at_once_and_a_reset_one_only_by_the_active_host():
    (active, mark), backup = active_host(), Lease(False, 3.0, 2)
    for at, value in ((3.4, mark - 1), (3.6, mark), (3.8, 0)):
        assert backup.on_read(value, at, at) is None
    assert active.on_read(0, 3.8, 3.8) is not None
    assert backup.on_read(active_host()[0].release(4.0), 4.0, 4.0) is not None
