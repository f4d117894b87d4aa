"""From an empty wallet, through a top-up, to the article."""

import subprocess
from contextlib import closing

import pytest
from playwright.sync_api import expect
from test_pages import inspect

from stripe_stand_in import StripeStandIn

expect.set_options(timeout=60_000)

BANK = """
[bank]
currency = "EUR"
withdrawals = true

[bank.real_account]
name = "Hafenbank Zürich & Söhne"
iban = "DE89 3704 0044 0532 0130 00"
bic = "COBADEFFXXX"
"""


@pytest.fixture
def stripe(town):
    with closing(StripeStandIn(town)) as stripe:
        yield stripe


@pytest.fixture
def page(town, stripe, chromium):
    """Alice's browser. Her account is empty, and the shop sells an article."""
    town.server("bank", "bank", BANK + stripe.section())
    town.shop("shop", '[[merchant.offer]]\npath = "/**"\nprice = "7.505"')
    town.stock("shop", "/tides.txt", "the article")
    town.certify("person", "alice@example.org", "alice")
    town.obol("bank", "open", "bank.toml", "alice", "--holder", "alice@example.org")
    identity = ("--cert", "alice.pem", "--key", "alice.key", "--trust", "ca/anchor.pem")
    town.obol("wallet", "init", *identity, "--bank", town.url("bank"), "--account", "alice")
    with closing(chromium.new_context()) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.goto(town.proxy())
        yield page


def wallet(town, path):
    return f"http://localhost:{town.port('proxy')}{path}"


def next_until(page, heading):
    page.locator("#next").click()
    expect(page.locator("h1")).to_have_text(heading)


def test_next_leads_from_an_empty_wallet_through_a_card_payment_to_the_article(town, stripe, page):
    page.goto(town.url("shop", "/tides.txt"))
    page.locator("#next").click()
    page.get_by_role("button", name="Continue").click()
    page.get_by_text("Your price").wait_for()
    next_until(page, "There is not enough in the account")
    inspect(page, "declined")
    next_until(page, "Add money")
    expect(page.get_by_label("Amount in EUR")).to_have_value("7.51")
    inspect(page, "add-money")
    page.locator("#next").click()

    page.get_by_role("link", name="Cancel").click()
    expect(page.locator("h1")).to_have_text("You have not paid yet")
    inspect(page, "top-up-open")
    page.get_by_role("link", name="Continue to Stripe").click()
    page.wait_for_url(f"{stripe.url}/**")
    # No webhook is sent, so it is her return that has the bank fetch the session.
    next_until(page, "Money added")
    inspect(page, "top-up-paid")
    page.reload()
    assert town.balance() == "7.51"
    assert "tides" not in repr(stripe.by_idempotency_key)

    page.locator("#next").click()
    page.get_by_text("Your price").wait_for()
    page.locator("#next").click()
    expect(page.locator("body")).to_have_text("the article")
    assert town.balance() == "0.005"

    [session] = stripe.sessions.values()
    stripe.send(stripe.dispute(session, 751))
    page.goto(wallet(town, "/wallet/money"))
    page.get_by_role("link", name="Add money", exact=True).click()
    expect(page.locator(".warning")).to_contain_text("owes 7.505 EUR")
    inspect(page, "add-money-owing")


def test_she_is_not_told_that_nothing_was_charged_while_that_is_unknown(town, stripe, page):
    page.goto(wallet(town, "/wallet/add-money"))
    page.locator("#next").click()
    page.wait_for_url(f"{stripe.url}/**")
    stripe.outage = 500
    next_until(page, "Your payment is not confirmed yet")
    inspect(page, "top-up-unknown")
    stripe.outage = None
    page.get_by_role("link", name="Check again").click()
    expect(page.locator("h1")).to_have_text("Money added")
    assert town.balance() == "5.00"


def test_a_reader_decodes_the_qr_code_in_the_dark(town, page, tmp_path):
    reference = town.json("wallet", "add-money")["transfer"]["reference"]
    page.emulate_media(color_scheme="dark")
    for query, amount in [("", ""), ("?amount=12.301", "EUR12.31")]:
        page.goto(wallet(town, f"/wallet/add-money{query}"))
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        read = ["zbarimg", "--quiet", "--nodbus", "--oneshot", "--raw", "-Sdisable"]
        read += ["-Sqrcode.enable", "-Sbinary", tmp_path / "page.png"]
        text = subprocess.run(read, capture_output=True, check=True).stdout.decode()
        assert text.split("\n") == [
            *["BCD", "002", "1", "SCT", "COBADEFFXXX", "Hafenbank Zürich & Söhne"],
            *["DE89370400440532013000", amount, "", reference],
        ]
    assert page.inner_text("#reference").replace(" ", "") == reference


def test_a_withdrawal_that_is_sent_twice_is_made_once(town, page):
    town.obol("bank", "deposit", "bank.toml", "alice", "10", "--ref", "first")
    page.goto(wallet(town, "/wallet/money"))
    page.get_by_role("link", name="Withdraw").click()
    page.get_by_label("Name on your bank account").fill("Alice Adams")
    page.get_by_label("IBAN").fill("nl91 abna 0417 1643 00")
    page.get_by_label("Amount in EUR").fill("4")
    inspect(page, "withdraw")
    page.get_by_role("button", name="Withdraw").click()
    expect(page.locator("h1")).to_have_text("The bank will send your money")
    inspect(page, "withdrawn")
    page.reload()
    expect(page.locator("main")).to_contain_text("NL91 ABNA 0417 1643 00")
    assert town.balance() == "6.00"
