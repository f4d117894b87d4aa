"""Every page, at phone width and wide, light and dark.

With SCREENSHOTS set to a folder, it also saves a picture of each.
"""

import os
import signal
from pathlib import Path

LOOKS = {"wide": (860, "light"), "phone": (360, "dark")}
UNLABELLED = """[...document.querySelectorAll('input:not([type=hidden]), select')]
    .filter(field => !field.labels.length).length"""


def inspect(page, name):
    backgrounds = set()
    for look, (width, scheme) in LOOKS.items():
        page.set_viewport_size({"width": width, "height": 400})
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, (name, look)
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{look}.png"), full_page=True)
    assert len(backgrounds) == 2, name
    assert page.evaluate(UNLABELLED) == page.locator("script").count() == 0, name


def test_every_page_fits_has_labels_and_follows_the_colour_scheme(scene):
    town, page = scene.town, scene.page
    issuer = f"uni.localhost:{town.port('uni')}"

    def visit(url, name, text):
        page.goto(url if url.startswith("http") else scene.wallet + url)
        see(name, text)

    def see(name, text):
        page.get_by_text(text).first.wait_for()
        inspect(page, name)

    def press(button):
        page.get_by_role("button", name=button).click()

    visit("/", "home-empty", "None yet")
    visit("/wallet/library", "library-empty", "Nothing yet")
    visit(scene.link("/papers/tides.txt"), "consent", "first visit")
    press("Continue")
    see("quote-list", "Your price")
    visit(town.url("shop", "/papers/tides.txt"), "priced", "Get it with Obol")
    visit(scene.link("/hi.html", f";CR_A;SRV={issuer},ATR=student"), "associate", "A link asks")
    press("Agree")
    page.get_by_text("the goods at").wait_for()
    visit(scene.link("/papers/tides.txt", ";CR_P"), "quote", "counted")
    scene.buy(scene.link(f"/papers/{'long' * 40}.txt", ";CR_P"))
    scene.set_budget()
    visit(scene.link("/papers/table.txt"), "receipt", "from your")
    page.get_by_role("link", name="Orders").click()
    page.get_by_role("link", name="table.txt").click()
    see("order", "signed receipt")
    visit(f"{scene.wallet}/shop.localhost:{town.port('shop')}/none", "failure", "nothing for sale")
    for name in ["library", "orders", "statement", "budgets", "disclosures", "memberships"]:
        visit(f"/wallet/{name}", name, name.title())
    page.get_by_text("Edit or remove").click()
    see("memberships-edit", "Save")

    page.goto(scene.link("/papers/unknown.txt", f";CR_P;ATR=staff,SRV={issuer}"))
    town.running["bank"].send_signal(signal.SIGSTOP)
    press("Pay")
    page.get_by_text("Finishing with the bank").wait_for()
    # The page reloads itself each second, so look at a still copy.
    still = page.context.request.get(page.url).text()
    page.goto(f"{scene.wallet}/wallet/library")
    page.set_content(still)
    see("progress", "Finishing with the bank")
    town.kill("bank")
    visit("/", "home-open-order", "Open orders")
    press("Ask the bank now")
    page.wait_for_load_state()
    town.start("bank")
    visit("/", "home", "Latest purchases")

    page = scene.new_page(unlocked=False)
    visit("/", "locked", "cannot use the wallet yet")


def test_a_library_is_bound_to_its_owner_from_its_page(scene):
    town, page = scene.town, scene.page
    town.spawn("ca", "serve", "ca/authority.toml", ready="listening")
    scene.introduce()
    scene.buy(scene.link("/a.txt"))

    page.goto(f"{scene.wallet}/wallet/library")
    page.get_by_text("Bind the library to you").click()
    form = page.locator("form[action$=convert]")
    form.get_by_label("The authority").fill(town.url("ca"))
    for label in ["A password for the passport", "The same again"]:
        form.get_by_label(label).fill("a long password")
    inspect(page, "passports")
    form.get_by_role("button", name="Bind it to me").click()
    page.get_by_text("Bound to alice@example.org").wait_for()

    page.get_by_role("link", name="a.txt").click()
    page.get_by_text("Licensed to").wait_for()
    inspect(page, "licensed")
    page.get_by_role("link", name="Open").click()
    page.get_by_text("the goods at /a.txt").wait_for()
