"""Virtual cards, in the selector."""

from accessibility import check_page
from playwright.sync_api import expect

OFFERS = """
[[merchant.offer]]
path = "/**"
price = "1.00"
[[merchant.offer.member]]
group = "student"
issuer = "{uni}"
claims = ["year"]
price = "0.30"
[[merchant.offer.member]]
group = "student"
issuer = "{uni}"
claims = ["born", "year"]
price = "0.10"
[[merchant.offer.member]]
self_asserted = true
claims = ["home port"]
price = "0.80"
"""


def test_an_empty_wallet_reaches_the_members_price(scene):
    town, page = scene.town, scene.page
    town.shop("archive", OFFERS.format(uni=town.url("uni")))
    (town.home / "alice.wallet/policy.toml").write_text('never_disclose = ["born"]')
    scene.introduce("archive")
    page.goto(scene.link("/chart.txt", shop="archive"))
    page.get_by_text("Are you a member? Some pay 0.30 USD").click()
    student, own, blocked = page.locator(".candidate").all()
    expect(student).to_contain_text("Show that you are a student at uni.localhost, with your year")
    expect(blocked).to_contain_text("never_disclose has born")
    assert blocked.get_by_role("button").count() == 0
    check_page(page, "cards-she-might-get")

    own.get_by_label("Your home port").fill("<b>Piraeus</b>")
    own.get_by_label("Keep this card").uncheck()
    own.get_by_role("button").click()
    expect(page.locator("#shown")).to_contain_text("home port: <b>Piraeus</b> counted")
    expect(page.locator("#price")).to_have_text("0.80 USD")
    assert town.json("wallet", "card", "list") == []

    page.goto(scene.link("/chart.txt", shop="archive"))
    page.get_by_text("Are you a member?").click()
    student.get_by_role("button", name="Ask uni.localhost about me").click()
    page.get_by_role("button", name="with your year, and pay 0.30 USD").click()
    page.get_by_text('cannot give the claim "year"').wait_for()
    expect(page.locator("#next")).to_have_text("Pay 1.00 USD")

    claims = ("--claim", "year=2", "--claim", "born=2004-05-06")
    town.obol("issuer", "add", "uni.toml", "alice@example.org", "--group", "student", *claims)
    page.get_by_role("button", name="Show this card").first.click()
    page.get_by_role("button", name="Pay 0.30 USD").click()
    expect(page.locator("body")).to_have_text("the goods at /chart.txt")
    assert town.balance() == "9.70"
    assert "year: 2" in scene.disclosed() and "2004-05-06" not in scene.disclosed()
    page.goto(scene.link("/other.txt", ";CR_P", shop="archive"))
    expect(page.locator("#next")).to_have_text("Pay 0.30 USD")
