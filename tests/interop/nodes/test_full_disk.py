"""A disk that fills up under a wallet, and under a bank."""

import os
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest


class SmallDisk:
    """A tmpfs, which only root can mount."""

    def __init__(self, folder):
        self.folder, self.filler = folder, folder / "filler"
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder], check=True)

    def fill(self, pid, room=0):
        self.free(pid)
        self.filler.write_bytes(bytes(shutil.disk_usage(self.folder).free - room))

    def free(self, pid):
        self.filler.unlink(missing_ok=True)

    def close(self):
        subprocess.run(["umount", "--lazy", self.folder], check=True)


class SizeLimit:
    """The nearest that anyone else can come: one process may not write past an offset."""

    def __init__(self, folder):
        pass

    def fill(self, pid, room=0):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))

    def free(self, pid):
        if pid:
            self.fill(pid, resource.RLIM_INFINITY)

    def close(self):
        pass


@pytest.fixture(params=[SizeLimit, SmallDisk] if os.geteuid() == 0 else [SizeLimit])
def disk(request, market):
    (market.home / "disk").mkdir()
    disk = request.param(market.home / "disk")
    yield disk
    disk.close()


def get_until_full(market, disk, forwarder, is_time, room=0):
    """Buys a new item, and fills the disk at the first answer that comes when it is time."""

    def fill(answer):
        if is_time():
            market.forwarders[forwarder].meddle = lambda answer: answer
            disk.fill(buyer.pid, room)
        return answer

    market.forwarders[forwarder].meddle = fill
    # Python ignores SIGXFSZ. If the wallet does too, it sees the error and is not just killed.
    buyer = market.begin_get(market.new_item(200_000), restore_signals=False)
    said = buyer.communicate(timeout=120)[1].decode()
    disk.free(None)
    assert buyer.returncode in [0, 1, 6], said
    return buyer.returncode, said


def test_a_wallet_runs_out_of_room_at_each_step(market, disk):
    market.open(sqlite=".")
    shutil.move(market.home / "alice.wallet", market.home / "disk")
    (market.home / "alice.wallet").symlink_to("disk/alice.wallet")
    market.buy()
    rooms = [0, 100_000, *range(196_608, 300_000, 8192), 1_000_000]
    outcomes = [get_until_full(market, disk, "shop", lambda: True, room) for room in rooms]
    assert (outcomes[1][0], outcomes[-1][0]) == (1, 0)
    # The goods and the order go to the disk side by side, so either may fail first.
    assert any(cause in outcomes[1][1] for cause in ["No space", "too large", "disk is full"])
    bought = market.assert_whole()

    def is_paid():
        with closing(sqlite3.connect(market.home / "bank.db")) as books:
            select = "SELECT COUNT(*) FROM orders WHERE outcome = 'paid'"
            return books.execute(select).fetchone()[0] > bought

    assert get_until_full(market, disk, "bank", is_paid)[0] == 6
    market.buy()
    assert market.assert_whole() == bought + 2


def test_a_bank_with_no_room_acknowledges_nothing_and_carries_on_when_there_is(market, disk):
    market.open(sqlite="disk").buy()
    market.kill("bank")
    market.spawn("bank", "serve", "bank.toml", ready="listening", restore_signals=False)
    bank = market.running["bank"].pid
    disk.fill(bank)
    assert [market.get(market.new_item())[0] for _ in range(6)] == [6] * 6
    disk.free(bank)
    market.buy()
    assert sorted(market.states()) == ["cancelled"] * 6 + ["paid"] * 2
    assert market.assert_whole() == 2
