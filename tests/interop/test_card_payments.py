"""Top-ups by card, against a stand-in for Stripe."""

import json
import random
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from stripe_stand_in import StripeStandIn, sign
from town import wait_for


class Bank:
    """A bank that takes cards, at which Alice has 1.00."""

    def __init__(self, town, stripe, currency="USD", **settings):
        self.town = town
        self.stripe = stripe
        sections = f'[bank]\ncurrency = "{currency}"\n{stripe.section(**settings)}'
        town.server("bank", "bank", sections)
        town.person("alice", "1")

    def begin(self, amount):
        """Returns the session of a new top-up."""
        top_up = self.town.json("wallet", "add-money", "--card", amount)
        sessions = self.stripe.sessions.values()
        [session] = [it for it in sessions if it["client_reference_id"] == top_up["id"]]
        assert top_up["url"] == session["url"]
        return session

    def refusal(self, amount):
        return self.town.obol("wallet", "add-money", "--card", amount, exits=1).stderr

    def top_up(self, amount):
        session = self.begin(amount)
        self.stripe.send(self.stripe.pay(session))
        return session

    def run(self, command, *more, exits=0):
        return self.town.obol("bank", *command.split(), "bank.toml", *more, exits=exits)

    def states(self):
        return sorted(it["state"] for it in self.town.json("bank", "card", "list", "bank.toml"))

    def balance(self):
        self.run("audit")
        return self.town.balance()

    def is_frozen(self):
        return self.town.json("wallet", "balance")["accounts"][0].get("frozen", False)

    def sql(self, statement):
        with closing(sqlite3.connect(self.town.home / "bank.db", timeout=60)) as books, books:
            assert books.execute(statement).rowcount > 0


@pytest.fixture
def stripe(town):
    with closing(StripeStandIn(town)) as stripe:
        yield stripe


@pytest.fixture
def bank(town, stripe):
    return Bank(town, stripe)


def test_a_payment_is_credited_once_however_often_it_is_reported(bank, stripe):
    session = bank.begin("20")
    assert bank.begin("20") is session
    event = stripe.pay(session)
    with ThreadPoolExecutor(6) as pool:
        checks = [pool.submit(bank.run, "card check") for _ in range(2)]
        list(pool.map(stripe.send, [event] * 8))
        for check in checks:
            check.result()
    bank.town.kill("bank")
    bank.town.start("bank")
    stripe.send(event)
    assert bank.balance() == "21.00"
    assert bank.begin("20") is not session
    assert "standin" not in bank.town.log("bank")


def test_a_webhook_needs_a_good_signature_and_is_not_believed_even_then(bank, stripe):
    session = bank.begin("20")
    claimed = stripe.event("checkout.session.completed", session | {"payment_status": "paid"})
    foreign = stripe.event("checkout.session.completed", session | {"id": "cs_other"})
    stripe.send(claimed, foreign, stripe.event("balance.available", {"object": "balance"}))
    assert bank.states() == ["open"]

    bank.town.kill("bank")
    bank.sql("UPDATE top_ups SET next_check = next_check + 86400")
    bank.town.start("bank")
    event = stripe.pay(session)
    body = json.dumps(event)
    for signature in ["", sign(body, "whsec_other"), sign(body + " "), sign(body, age_seconds=900)]:
        assert stripe.post_webhook(body, signature) == 400
    large = body.ljust((256 << 10) + 1)
    assert stripe.post_webhook(large, sign(large)) == 413
    stripe.send(event | {"livemode": True})
    stripe.outage = 500
    assert stripe.post_webhook(body, sign(body)) == 503
    assert bank.balance() == "1.00"
    stripe.outage = None
    stripe.send(event)
    assert bank.balance() == "21.00"


def test_only_what_was_asked_for_and_has_been_paid_is_credited(bank, stripe):
    for wrong in [{"amount_total": 1}, {"currency": "jpy"}, {"livemode": True}]:
        session = bank.begin("20")
        session.update(wrong)
        stripe.send(stripe.pay(session))
    expired = bank.begin("6")
    expired["status"] = "expired"
    stripe.send(stripe.event("checkout.session.expired", expired))
    slow, failing = bank.begin("7"), bank.begin("8")
    stripe.send(stripe.pay(slow, "processing"), stripe.pay(failing, "processing"))
    assert bank.balance() == "1.00"
    assert bank.states().count("processing") == 2
    stripe.send(stripe.pay(slow), stripe.pay(failing, "requires_payment_method"))
    assert bank.balance() == "8.00"
    assert bank.states() == ["mismatched"] * 3 + ["paid", "unpaid", "unpaid"]


def test_the_upkeep_finds_what_lost_webhooks_would_have_said(town, stripe):
    bank = Bank(town, stripe, check_seconds=1)
    session = bank.begin("20")
    stripe.pay(session)
    wait_for(lambda: town.balance() == "21.00", "the payment is found")
    for _ in range(3):
        stripe.refund(session, 100)
    dispute = stripe.dispute(session, 1000)
    wait_for(lambda: town.balance() == "8.00", "the refunds and the dispute are found")
    stripe.change(dispute, "won")
    wait_for(lambda: town.balance() == "18.00", "the won dispute is found")
    bank.run("audit")


def test_a_refund_is_found_after_stripe_has_forgotten_its_event(bank, stripe):
    session = bank.top_up("20")
    bank.town.kill("bank")
    stripe.refund(session, 500)
    stripe.lists["events"].clear()
    bank.sql("UPDATE card_events_read SET time = time - 40 * 86400")
    bank.run("card check")
    assert bank.balance() == "16.00"


@pytest.mark.parametrize("seed", range(3))
def test_webhooks_in_any_order_give_the_same_balance(bank, stripe, seed):
    chance = random.Random(seed)
    session = bank.begin("50")
    events = []

    def happen(event):
        events.append(event)
        stripe.send(*chance.choices(events, k=chance.randrange(2)))
        return event

    happen(stripe.pay(session))
    happen(stripe.refund(session, 250))
    failing = happen(stripe.refund(session, 700, "pending"))
    happen(stripe.refund(session, 125))
    happen(stripe.change(failing, "failed"))
    happen(stripe.dispute(session, 5000, "warning_needs_response"))
    won = happen(stripe.dispute(session, 1000))
    lost = happen(stripe.dispute(session, 2000))
    happen(stripe.change(won, "won"))
    happen(stripe.change(lost, "lost"))
    stripe.send(*chance.sample(events, len(events)))
    assert bank.balance() == "27.25"
    assert not bank.is_frozen()


def test_older_news_of_a_refund_does_not_undo_newer(bank, stripe):
    session = bank.top_up("20")
    refund = stripe.refund(session, 500)
    for status, balance in [("succeeded", "16.00"), ("failed", "21.00"), ("pending", "21.00")]:
        stripe.send(stripe.change(refund, status))
        assert bank.balance() == balance


def test_a_chargeback_of_spent_money_freezes_the_account_and_can_be_repaid(bank, stripe):
    town = bank.town
    town.shop("shop", '[[merchant.offer]]\npath = "/**"\nprice = "13.505"')
    town.stock("shop", "/a.txt", "the goods")
    session = bank.top_up("20")
    town.obol("get", town.url("shop", "/a.txt"), "--max-price", "14")
    dispute = stripe.dispute(session, 2000)
    stripe.send(dispute)
    assert bank.balance() == "0.00"
    assert bank.is_frozen()
    assert town.json("wallet", "add-money")["owed"] == "12.505"
    without_stripe = (town.home / "bank.toml").read_text().split("[bank.stripe]")[0]
    (town.home / "books.toml").write_text(without_stripe)
    causes = town.json("bank", "reconcile", "books.toml")["difference"]["lines"]
    causes = {line["name"]: line["amount"] for line in causes}
    assert causes == {"by_hand": "-1.00", "debts": "-12.505"}
    assert "from 5.00 to 12.51 USD" in bank.refusal("50")
    bank.top_up("12.51")
    assert bank.balance() == "0.005"
    assert "alice is frozen" in bank.refusal("5")
    stripe.send(stripe.change(dispute, "won"), dispute)
    assert bank.balance() == "20.005"


def test_a_live_key_does_not_ask_about_what_a_test_key_began(bank, stripe):
    stripe.pay(bank.begin("20"), "processing")
    bank.town.kill("bank")
    (bank.town.home / "stripe.key").write_text("sk_live_standin")
    refused = bank.run("card check", exits=1).stderr
    assert "does not accept the key" in refused
    assert "sk_live" not in refused
    stripe.key = "sk_live_standin"
    stripe.sessions.clear()
    assert "checked: 0" in bank.run("card check").stderr


def test_amounts_and_unfinished_payments_are_bounded(bank):
    for amount in ["4.99", "100.01", "5.001", "0"]:
        assert "from 5.00 to 100.00 USD, in steps of 0.01" in bank.refusal(amount)
    for amount in range(5, 10):
        bank.begin(str(amount))
    assert "5 unfinished card payments" in bank.refusal("10")
    bank.town.person("bob", "1")
    others = ("wallet", "add-money", "--card", "10", "--account", "alice")
    assert "holds no account alice" in bank.town.obol(*others, wallet="bob", exits=1).stderr


def test_a_lost_answer_is_asked_for_again_and_an_error_leaves_nothing_behind(bank, stripe):
    stripe.outage = 500
    assert "cannot take cards at the moment" in bank.refusal("20")
    assert bank.states() == []
    stripe.outage = None
    stripe.loses_answers = True
    assert "cannot take cards at the moment" in bank.refusal("20")
    stripe.loses_answers = False
    bank.top_up("20")
    assert len(stripe.sessions) == 1
    assert bank.balance() == "21.00"


@pytest.mark.parametrize(("currency", "count"), [("JPY", 50), ("ISK", 5000), ("KWD", 50000)])
def test_stripe_is_given_amounts_in_its_own_units(town, stripe, currency, count):
    bank = Bank(town, stripe, currency)
    assert "in steps of" in bank.refusal("50.005")
    session = bank.top_up("50")
    assert (session["amount_total"], session["currency"]) == (count, currency.lower())
    stripe.send(stripe.refund(session, count // 5))
    assert bank.balance() == "41.00"


def test_the_audit_finds_card_transfers_without_their_cause(bank, stripe):
    session = bank.top_up("20")
    dispute = stripe.dispute(session, 300)
    stripe.send(stripe.refund(session, 500))
    stripe.send(stripe.change(dispute, "won"))
    bank.town.kill("bank")
    of_refund = "WHERE kind = 'card_refund'"
    for change, harm, repair, fault in [
        ("top_ups SET amount = {}", "amount + 1", "amount - 1", "not match a card payment"),
        (f"card_claims SET amount = {{}} {of_refund}", "1", "5000000", "with another amount"),
        (f"card_claims SET state = {{}} {of_refund}", "'void'", "'taken'", "with another amount"),
        ("card_claims SET id = {}", "'x' || id", "substr(id, 2)", "refund or chargeback"),
        (
            "card_claims SET kind = {} WHERE state = 'returned'",
            "'card_refund'",
            "'card_chargeback'",
            "not match a card's refund or chargeback",
        ),
        ("transfers SET kind = {} WHERE number = 1", "'card'", "'deposit'", "a card payment"),
    ]:
        bank.sql(f"UPDATE {change.format(harm)}")
        assert fault in bank.run("audit", exits=1).stderr
        bank.sql(f"UPDATE {change.format(repair)}")
    assert bank.balance() == "16.00"
