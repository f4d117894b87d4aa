"""From an invitation to a purchase."""

import pytest
from playwright.sync_api import expect
from test_pages import inspect


@pytest.mark.parametrize("key", ["on this computer", "recoverable"])
def test_a_new_buyer_goes_from_one_link_to_a_purchase(scene, key):
    town = scene.town
    config = town.home / "ca/authority.toml"
    config.write_text(
        config.read_text().replace("crl_days", f'bank = "{town.url("bank")}"\ncrl_days')
    )
    town.spawn("ca", "serve", "ca/authority.toml", ready="listening")
    town.obol("bank", "open", "bank.toml", "dana", "--holder", "dana@example.org")
    town.obol("bank", "deposit", "bank.toml", "dana", "5", "--ref", "dana")
    invitation = town.obol("authority", "invite", "ca", "--name", "dana").stdout.strip()
    town.kill("proxy")
    scene.secret_link = town.proxy("dana")
    page = scene.new_page()

    page.goto(invitation)
    page.get_by_text("Paste the address").wait_for()
    page.goto(scene.wallet)
    expect(page.locator("main")).to_contain_text("The authority sees the key for a moment")
    inspect(page, "first-run")
    page.get_by_label("Your invitation").fill(invitation)
    page.get_by_label(f"Make it {key}").check()
    for again in ["mistyped", "a long password"]:
        page.get_by_label("A password for this wallet").fill("a long password")
        page.get_by_label("The same again").fill(again)
        page.get_by_role("button", name="Make my wallet").click()
        page.get_by_text("differently" if again == "mistyped" else "5.00 USD").wait_for()
    assert (town.home / "dana.wallet/identity.seed").exists() == (key == "recoverable")

    town.kill("ca")
    town.kill("proxy")
    town.proxy("dana")
    page.goto(scene.link("/a.txt"))
    inspect(page, "password")
    page.get_by_label("Your password").fill("a long password")
    for button in ["Unlock", "Continue", "Pay 0.50 USD"]:
        page.get_by_role("button", name=button).click()
    expect(page.locator("body")).to_have_text("the goods at /a.txt")
    assert town.balance("dana") == "4.50"
