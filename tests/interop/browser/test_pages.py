"""Every page passes axe-core, fits a phone, and follows the colour scheme.

With SCREENSHOTS set to a folder, these also save pictures of each.
"""

import signal
import sqlite3
from contextlib import closing

from accessibility import check_page

ARTICLE = "<!doctype html><title>Tides &amp; Moons</title><p>the article"
CLUB = """
[merchant.site]
name = "The Harbour Club"

[[merchant.offer]]
path = "/members/**"
description = "The club's newsletter"
price = "0.05"
members_only = true
[[merchant.offer.member]]
group = "staff"
issuer = "uni.localhost"

[[merchant.offer]]
path = "/**"
price = "1.25"
"""


def inspect(page, name):
    check_page(page, name)
    assert page.locator("script").count() == 0, name
    assert "os error" not in page.content(), name


class Tour:
    """Goes from page to page, and inspects each once it shows a text."""

    def __init__(self, scene):
        self.wallet = scene.wallet
        self.page = scene.page

    def visit(self, url, name, text):
        self.page.goto(url if url.startswith("http") else self.wallet + url)
        self.see(name, text)

    def see(self, name, text):
        self.page.locator("main").get_by_text(text).first.wait_for()
        inspect(self.page, name)

    def press(self, button):
        self.page.get_by_role("button", name=button).click()

    def pay(self):
        """Returns the address of the purchase's own page."""
        with self.page.expect_response("**/wallet/purchase/*") as response:
            self.page.click("#next", no_wait_after=True)
        return response.value.url

    def see_still(self, url, name, text):
        """Inspects a copy of a page that reloads itself or moves on."""
        for _ in range(60):
            if text in (still := self.page.context.request.get(url).text()):
                break
        assert text in still
        with self.page.context.new_page() as page:
            page.goto(f"{self.wallet}/wallet/library")
            page.set_content(still)
            inspect(page, name)


def test_the_pages_of_a_new_wallet(scene):
    tour = Tour(scene)
    tour.visit("/", "home-empty", "Your first purchase")
    tour.visit("/wallet/library", "library-empty", "Nothing yet")
    tour.visit("/wallet/money", "money-empty", "spent nothing")
    tour.visit("/wallet/orders", "orders-empty", "None yet")
    tour.visit("/wallet/certificate", "certificate", "With an invitation")
    tour.visit("/wallet/settings", "settings-empty", "obol wallet autostart on")
    for field, value in [("Name", "crawler"), ("Most per item", "1"), ("Most per day", "2")]:
        scene.page.get_by_label(field, exact=True).fill(value)
    tour.press("Make a token")
    tour.see("token", "Copy it now")

    backgrounds = set()
    for scheme in ["light", "dark"]:
        scene.page.emulate_media(color_scheme=scheme)
        backgrounds.add(scene.page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2

    tour.page = scene.new_page(unlocked=False)
    tour.visit("/", "locked", "cannot use the wallet yet")


def test_the_pages_of_a_purchase(scene):
    town, tour = scene.town, Tour(scene)
    issuer = f"uni.localhost:{town.port('uni')}"
    table = scene.link("/papers/tide-table.csv")
    tour.visit(town.url("shop", "/papers/tide-table.csv"), "paywall", "Get it with Obol")
    tour.visit(table, "consent", "It will learn")
    scene.page.click("#next")
    tour.see("quote", "Your price")
    tour.see_still(tour.pay(), "receipt-download", "saving a copy")
    tour.visit(scene.link("/hi.html", f";CR_A;SRV={issuer},ATR=student"), "associate", "A link")
    tour.press("Agree")
    scene.page.get_by_text("the goods at").wait_for()
    tour.visit(scene.link("/papers/tides.txt", ";CR_P"), "quote-member", "Your price")

    scene.set_budget()
    article = scene.link("/papers/moons.html", ";CR_P", contents=ARTICLE)
    tour.visit(article, "receipt", "from your")
    scene.page.goto(f"{scene.wallet}/wallet/orders")
    scene.page.get_by_role("link", name="Tides & Moons").click()
    tour.see("order", "signed receipt")
    [item] = [it for it in town.json("library", "list") if it["title"] == "tide-table.csv"]
    tour.see_still(f"{scene.wallet}/wallet/library/{item['id']}", "owned", "already have")


def test_the_pages_of_a_site(scene):
    town, tour = scene.town, Tour(scene)
    town.shop("club", CLUB)
    scene.link("/moons.html", shop="club", contents=ARTICLE)
    tour.visit(town.url("club", "/moons.html"), "paywall-site", "Tides & Moons")
    scene.page.click("#next")
    tour.press("Continue")
    tour.see("quote-site", "Your price")
    tour.see_still(tour.pay(), "receipt-site", "back to the site")
    scene.page.get_by_text("the article").wait_for()
    members = scene.link("/members/may.txt", shop="club")
    tour.visit(town.url("club", "/members/may.txt"), "paywall-members", "members only")
    tour.visit(members, "members-only", "members only")
    tour.visit(town.url("club", "/none.html"), "site-not-found", "front page")
    tour.visit(town.url("club", "/.well-known/obol/sign-out"), "sign-out", "Sign out")


def test_the_pages_of_a_wallet_in_use(scene):
    town, tour = scene.town, Tour(scene)
    scene.add_shop("press")
    scene.associate()
    scene.set_budget()
    for shop, path, contents in [
        ("shop", "/papers/harbour-soundings.csv", "0" * 1_400_000),
        ("press", "/essays/ferry.html", "<title>The Ferryman's Fee</title>"),
        ("shop", f"/papers/{'long' * 40}.txt", "long"),
        ("press", "/maps/estuary.pdf", "0" * 86_000),
        ("press", "/essays/light.html", "<title>Letters from the East Light</title>"),
        ("shop", "/papers/moons.html", ARTICLE),
    ]:
        town.stock(shop, path, contents)
        town.obol("get", town.url(shop, path), "--max-price", "1", "-o", "goods")
    with closing(sqlite3.connect(town.home / "alice.wallet/wallet.db")) as wallet, wallet:
        wallet.execute("UPDATE orders SET time = time - (7 - number) / 3 * 31 * 86400")

    tour.visit("/", "home", "Tides & Moons")
    tour.visit("/wallet/library", "library", "1.4 MB")
    scene.page.get_by_role("searchbox").fill("east PRESS")
    tour.press("Search")
    scene.page.wait_for_url("**/library?q=*")
    tour.see("library-search", "Letters from the East Light")
    assert scene.page.locator("a.title").count() == 1
    tour.visit("/wallet/money", "money", "press.localhost")
    bars = scene.page.locator(".chart rect")
    assert bars.count() == 5 and all(bar.bounding_box()["width"] > 20 for bar in bars.all())
    for name in ["orders", "statement"]:
        tour.visit(f"/wallet/{name}", name, "The Ferryman's Fee")
    for name in ["budgets", "memberships", "disclosures"]:
        scene.page.goto(f"{scene.wallet}/wallet/{name}")
        inspect(scene.page, name)
    tour.visit("/wallet/settings", "settings", "Bound to")


def test_the_pages_of_a_failure(scene):
    town, page, tour = scene.town, scene.page, Tour(scene)
    scene.introduce()
    goods = scene.buy(scene.link("/papers/tides.txt"))
    next((town.home / "alice.wallet/library").glob("*.goods")).unlink()
    tour.visit(goods, "unreadable", "cannot be opened")
    tour.visit(f"{scene.wallet}/shop.localhost:{town.port('shop')}/none", "failure", "for sale")

    page.goto(scene.link("/papers/unknown.txt"))
    town.running["bank"].send_signal(signal.SIGSTOP)
    tour.see_still(tour.pay(), "progress", "Finishing with the bank")
    town.kill("bank")
    tour.see("outcome-unknown", "not known yet")
    tour.visit("/", "home-open-order", "Open orders")
    tour.visit("/wallet/money", "money-open-order", "The balances are not known")
    town.kill("shop")
    tour.visit(scene.link("/papers/away.txt"), "unreachable", "could not be reached")


def test_a_library_is_bound_to_its_owner_in_the_settings(scene):
    town, page = scene.town, scene.page
    town.spawn("ca", "serve", "ca/authority.toml", ready="listening")
    scene.introduce()
    scene.buy(scene.link("/a.txt"))

    page.goto(f"{scene.wallet}/wallet/settings")
    page.get_by_text("Bind the library to you").click()
    form = page.locator("form[action$=convert]")
    form.get_by_label("The authority").fill(town.url("ca"))
    for label in ["A password for the passport", "The same again"]:
        form.get_by_label(label).fill("a long password")
    inspect(page, "passports")
    form.get_by_role("button", name="Bind it to me").click()
    page.get_by_text("Bound to alice@example.org").wait_for()

    page.get_by_role("link", name="Library").click()
    page.get_by_role("link", name="a.txt").click()
    page.get_by_text("Licensed to").wait_for()
    inspect(page, "licensed")
    page.get_by_role("link", name="Open").click()
    page.get_by_text("the goods at /a.txt").wait_for()

    town.kill("proxy")
    town.proxy()
    Tour(scene).visit("/wallet/library", "library-locked", "needs its password")
