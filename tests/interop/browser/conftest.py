"""A wallet that Chromium has unlocked, and two shops."""

import pytest

OFFERS = """
[[merchant.offer]]
path = "/*.html"
public = true

[[merchant.offer]]
path = "/calls/**"
price = "0.01"
charge = "each"

[[merchant.offer]]
path = "/**"
price = "0.50"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
discount = "40%"
"""


class Scene:
    """Alice is a student with 10.00, and has not yet been to any shop."""

    def __init__(self, town, chromium):
        self.town = town
        town.bank()
        town.server("uni", "issuer", "[issuer]")
        town.shop("shop", OFFERS)
        town.person("alice", "10")
        town.obol("issuer", "add", "uni.toml", "alice@example.org", "--group", "student")
        self.secret_link = town.proxy()
        self.wallet = f"http://localhost:{town.port('proxy')}"
        self.contexts = []
        self.chromium = chromium
        self.page = self.new_page()

    def new_page(self, browser=None, unlocked=True, **options):
        context = (browser or self.chromium).new_context(**options)
        context.set_default_timeout(60_000)
        self.contexts.append(context)
        page = context.new_page()
        if unlocked:
            page.goto(self.secret_link)
        return page

    def add_shop(self, name, top=""):
        self.town.shop(name, OFFERS, top)

    def link(self, path, directive="", shop="shop", contents=None):
        """A purchase URL, for goods that are put on sale if they are not."""
        if contents or not (self.town.home / shop / path.lstrip("/")).exists():
            self.town.stock(shop, path, contents or f"the goods at {path}")
        return f"{self.wallet}/{shop}.localhost:{self.town.port(shop)}{path}{directive}"

    def introduce(self, shop="shop"):
        self.page.goto(self.link("/introduction.txt", shop=shop))
        self.page.get_by_role("button", name="Continue").click()
        self.page.get_by_text("Your price").wait_for()

    def buy(self, link):
        """Pays on the quote page, and returns the address at which the goods opened."""
        self.page.goto(link)
        self.page.get_by_role("button", name="Pay").click()
        self.page.wait_for_url(lambda url: not url.startswith(self.wallet))
        return self.page.url

    def associate(self):
        town = self.town
        membership = ("--issuer", town.url("uni"), "--group", "student")
        town.obol("wallet", "associate", town.url("shop"), *membership)

    def add_issuer(self):
        self.town.obol("wallet", "issuer", "add", self.town.url("uni"))

    def set_budget(self):
        caps = ("--per-item", "1", "--per-day", "5")
        self.town.obol("wallet", "budget", "set", self.town.url("shop"), *caps)

    def disclosed(self):
        self.page.goto(f"{self.wallet}/wallet/disclosures")
        return self.page.inner_text("main")


@pytest.fixture
def scene(town, chromium):
    scene = Scene(town, chromium)
    yield scene
    for context in scene.contexts:
        context.close()
