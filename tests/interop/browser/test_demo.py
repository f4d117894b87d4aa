"""`obol demo`, as a newcomer meets it."""

import itertools
import tomllib
from urllib.parse import urlsplit

import pytest
from accessibility import check_page
from clicking import Clicker

SELLERS = {"shop.localhost", "archive.localhost", "kiosk.localhost"}
ESSAY = "The ferryman kept no list"
# What a visitor would type into the forms that ask for something.
ANSWERS = {
    "claim": "country",
    "label": "home",
    "merchant": "shop.localhost",
    "name": "crawler",
    "per_day": "2",
    "per_item": "1",
    "value": "Greece",
    "value:home port": "Delos",
}
# The demo gives her none of these, so a form that asks for one can only refuse.
NOT_IN_THE_DEMO = {"certificate", "code", "invitation", "password"}


class Demo:
    """A demo and a browser, which can be started afresh."""

    def __init__(self, town, chromium):
        self.town = town
        self.chromium = chromium
        self.runs = itertools.count()
        self.start()

    def start(self):
        self.folder = f"demo-{next(self.runs)}"
        options = ("--dir", self.folder, "--port", str(self.town.port("proxy")), "--no-open")
        self.town.spawn("demo", "demo", *options, ready="Ctrl-C")
        self.context = self.chromium.new_context()
        self.context.set_default_timeout(60_000)
        self.page = self.context.new_page()
        self.clicker = Clicker(self.page)
        self.clicker.open(next(word for word in self.town.log("demo").split() if "secret=" in word))

    def stop(self):
        self.context.close()
        self.town.kill("demo")
        assert "panicked" not in self.town.log("demo")

    def restart(self):
        self.stop()
        self.start()

    def address_of(self, server):
        config = (self.town.home / self.folder / f"{server}.toml").read_text()
        return tomllib.loads(config)["url"]

    def balance(self):
        return self.town.json("bank", "balance", f"{self.folder}/bank.toml", "alice")["balance"]


@pytest.fixture
def demo(town, chromium):
    demo = Demo(town, chromium)
    yield demo
    demo.stop()


def test_the_first_minute_has_one_essay_at_three_prices(demo):
    page, clicker = demo.page, demo.clicker
    check_page(page, "demo-front")
    student = "Show that you are a student at uni.localhost, and "
    story = [
        ("Pay 0.50 USD", "9.50"),
        (student + "pay 0.30 USD", "9.20"),
        (student + "get it free", "9.20"),
    ]
    for step, (button, balance) in enumerate(story, 1):
        clicker.click(page.locator("#tour"))
        for _ in range(2):
            clicker.click(page.locator("#next"))
        check_page(page, f"demo-quote-{step}")
        assert clicker.take_main_buttons() == [button]
        assert ESSAY in clicker.text() and demo.balance() == balance
        check_page(page, f"demo-step-{step}")
    clicker.click(page.get_by_role("link", name="Read a letter"))
    assert page.locator("h1").inner_text() == "The Oil Account"


def assert_all_is_well(demo):
    text = demo.clicker.text()
    where = f"{demo.page.url}: {text}"
    assert demo.clicker.status < 400 or "This is for members only" in text, where
    assert "os error" not in text and not demo.page.locator("#setback").count(), where


def links_on(page):
    links = page.locator("a[href]").evaluate_all("all => all.map(a => String(a.href))")
    return [link.split("#")[0] for link in links if link.startswith("http:")]


def shelves(demo):
    """What the sellers' front pages link to, by seller and path, since ports may change."""
    found = {}
    fronts = [demo.page.url]
    for front in fronts:
        demo.clicker.open(front)
        for link in links_on(demo.page):
            url = urlsplit(link)
            if url.hostname in SELLERS and url.path != "/":
                found[url.hostname, url.path] = link
            elif url.hostname in SELLERS and link not in fronts:
                fronts.append(link)
    return found


def buttons_on(page):
    """Each button, by its words and those of its card. Folded ones are unfolded."""
    page.locator("details").evaluate_all("all => all.forEach(fold => fold.open = true)")
    card = "button => button.closest('[aria-label]')?.getAttribute('aria-label')"
    return {(each.inner_text(), each.evaluate(card)): each for each in page.locator("button").all()}


def blanks_of(button):
    fields = button.locator("xpath=ancestor::form").locator("[required]").all()
    return {field.get_attribute("name"): field for field in fields if not field.input_value()}


def press(demo, button):
    issuers = {"issuer": demo.address_of("uni"), "group": "student"}
    answers = ANSWERS | issuers | {"authority": demo.address_of("ca/authority")}
    for name, field in blanks_of(button).items():
        field.fill(answers[name])
    demo.clicker.click(button)
    assert_all_is_well(demo)


def test_every_link_leads_somewhere_and_everything_can_be_had(demo):
    links = [demo.page.url]
    for link in links:
        assert urlsplit(link).hostname.endswith("localhost") and len(links) < 300
        demo.clicker.follow(link)
        assert_all_is_well(demo)
        assert demo.clicker.status == 200, link
        links.extend(set(links_on(demo.page)) - set(links))
    titles = demo.town.obol("library", "list", wallet=f"{demo.folder}/alice").stdout
    assert all(name in titles for name in ["three-heads", "rowing-song", "inner-harbour"])


def test_every_other_button_of_a_quote_works(demo):
    def open_quote(link):
        demo.clicker.open(link)
        while (button := demo.page.locator("#next")).count():
            if demo.page.locator("#price").count():
                return buttons_on(demo.page)
            demo.clicker.click(button)
        return {}

    offered = {}
    for item, link in shelves(demo).items():
        for words, button in open_quote(link).items():
            if button.get_attribute("id") != "next":
                offered.setdefault(words, item)
    assert {"Get a new quote", "Pay 0.50 USD and show nothing"} <= {label for label, _ in offered}
    for words, item in offered.items():
        demo.restart()
        press(demo, open_quote(shelves(demo)[item])[words])
        demo.clicker.take_main_buttons()
        assert_all_is_well(demo)
        assert demo.balance() != "10.00" or "archive" in item[0], words


def test_every_button_of_her_wallet_works(demo):
    for _ in range(3):
        demo.clicker.click(demo.page.locator("#tour"))
        demo.clicker.take_main_buttons()
    wallet = f"http://localhost:{demo.town.port('proxy')}/"
    pages = [wallet]
    for url in pages:
        demo.clicker.open(url)
        own = {link for link in links_on(demo.page) if link.startswith(wallet + "wallet/")}
        pages.extend(
            sorted(link for link in own - set(pages) if not link.endswith((".csv", ".jws")))
        )

    def undoes(words):
        return any(word in words[0] for word in ["Remove", "Forget", "Stop"])

    pressed = set()
    # What takes something away comes last, or it would take other buttons with it.
    for is_last, url in itertools.product([False, True], pages):
        for _ in range(50):
            demo.clicker.open(url)
            waiting = {
                words: button
                for words, button in buttons_on(demo.page).items()
                if words not in pressed
                and undoes(words) == is_last
                and not NOT_IN_THE_DEMO & blanks_of(button).keys()
            }
            if not waiting:
                break
            words = min(waiting, key=lambda words: "Stop" not in words[0])
            pressed.add(words)
            press(demo, waiting[words])
    assert {"Check for changes", "Make a token", "Set the budget"} <= {
        label for label, _ in pressed
    }
