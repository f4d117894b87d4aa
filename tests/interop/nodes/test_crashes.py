"""SIGKILL and cut connections, with two merchant and two bank nodes."""

import random
import signal
import subprocess
import time

from market import FUNDS

from town import OBOL, wait_for


def restart(market, victim):
    if victim == "postgres":
        market.postgres.kill()
        market.postgres.start()
    else:
        market.kill(victim)
        market.start(victim)


def test_everything_is_killed_during_concurrent_purchases(market):
    market.open().person("bob", str(FUNDS))
    chance, wallets = random.Random(5), ["alice", "bob"] * 3
    victims = ["wallet", "shop", "bank", "shop2", "bank2", "postgres"] * 3
    for victim in victims:
        # An order holds goods of the first size, and not of the second.
        items = [market.new_item(chance.choice([20_000, 50_000])) for _ in wallets]
        # Timed by the traffic, so that it falls among the purchases on a machine of any speed.
        answered = market.forwarders["shop"].answered
        moment = answered.total() + chance.randint(len(wallets), 2 * len(wallets) + 2)
        buyers = [market.begin_get(*purchase) for purchase in zip(items, wallets, strict=True)]
        while answered.total() < moment and any(buyer.poll() is None for buyer in buyers):
            time.sleep(0.001)
        if victim == "wallet":
            for buyer in buyers:
                buyer.kill()
        else:
            restart(market, victim)
        for buyer, item in zip(buyers, items, strict=True):
            goods, said = buyer.communicate(timeout=120)
            assert buyer.returncode in [0, 1, 6, -9], said
            assert buyer.returncode != 0 or goods == market.goods[item]
    for wallet in ["alice", "bob"]:
        market.buy(wallet)
    assert 2 < market.assert_whole("alice") + market.assert_whole("bob") < len(market.goods)


def test_what_was_acknowledged_survives_postgresql_and_no_node_needs_a_restart(market):
    market.open().buy()
    restart(market, "postgres")
    assert market.assert_whole() == 1
    market.buy()
    market.buy()
    assert market.assert_whole() == 3


def test_a_writer_that_stalls_with_the_lock_loses_it(market, postgres):
    market.open()
    locks = "SELECT COUNT(*) FROM pg_locks WHERE relation = 'accounts'::regclass AND "
    with postgres.session(market.databases["bank"], "BEGIN; LOCK TABLE accounts IN SHARE MODE;"):
        wait_for(lambda: market.sql("bank", locks + "mode = 'ShareLock'") == "1", "it is held")
        command = [OBOL, "bank", "deposit", "bank.toml", "alice", "1", "--ref", "stalled"]
        stalled = subprocess.Popen(command, cwd=market.home)
        wait_for(lambda: market.sql("bank", locks + "NOT granted") == "1", "the deposit waits")
        stalled.send_signal(signal.SIGSTOP)
    try:
        market.run("bank deposit bank.toml alice 2 --ref next")
    finally:
        stalled.send_signal(signal.SIGCONT)
    assert stalled.wait() == 1
    assert market.balance() == "102.00"


def test_the_proxy_closes_an_order_whose_every_party_died_after_the_commit(market):
    market.open().buy()
    paid = "SELECT COUNT(*) FROM orders"

    def kill_buyer(answer):
        if market.sql("bank", paid) == "1":
            return answer
        market.forwarders["bank"].meddle = lambda answer: answer
        buyer.kill()
        return b""

    market.forwarders["bank"].meddle = kill_buyer
    buyer = market.begin_get(market.new_item())
    buyer.communicate(timeout=120)
    for victim in ["postgres", "bank", "bank2"]:
        restart(market, victim)
    market.kill("shop")
    market.kill("shop2")
    assert market.states() == ["open", "paid"]
    market.proxy()
    downloads = market.home / "alice.wallet/downloads"
    wait_for(lambda: "open" not in market.states() and not any(downloads.iterdir()), "recovery")
    assert market.assert_whole() == 2


def test_a_download_that_is_cut_costs_nothing_and_leaves_nothing(market):
    market.open()
    item, shop = market.new_item(3_000_000), market.forwarders["shop"]
    for missing in [2_000_000, 1]:
        shop.meddle = lambda answer, by=missing: answer[:-by] if len(answer) > 1e6 else answer
        assert market.get(item)[0] == 1
        assert market.assert_whole() == 0
    shop.meddle = lambda answer: answer
    assert market.get(item)[0] == 0
    assert market.assert_whole() == 1


def test_the_download_of_a_killed_wallet_is_deleted_before_the_next_begins(market):
    market.open()
    market.forwarders["shop"].stall_after = 2_000_000
    buyer = market.begin_get(market.new_item(3_000_000))
    wait_for(lambda: any(file.stat().st_size for file in market.stored()), "some has arrived")
    buyer.kill()
    buyer.communicate()
    assert len(market.stored()) == 1
    market.run("bank freeze bank.toml alice")
    assert market.get(market.new_item())[0] == 5
    assert market.stored() == []
