"""The Memberships page, from an empty wallet on."""

from accessibility import check_page
from playwright.sync_api import expect

CLUB = """
[issuer]
[[issuer.honoured_at]]
name = "The Harbour Review"
url = "{shop}/index.html"
[[issuer.honoured_at]]
name = "Charts & <Tides>"
url = "{shop}/charts.html"
"""


def admit(town, issuer, group, *options):
    town.obol("issuer", "add", f"{issuer}.toml", "alice@example.org", "--group", group, *options)


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).click()


def add_issuer(page, address):
    page.get_by_label("Its address").fill(address)
    press(page, "Find my memberships")


def associated(town):
    return [(each["group"], each["claims"]) for each in town.json("wallet", "associations")]


def test_she_adds_issuers_by_address_and_decides_who_sees_what(scene):
    town, page = scene.town, scene.page
    town.server("club", "issuer", CLUB.format(shop=town.url("shop")))
    admit(town, "uni", "student", "--until", "2999-06-30", "--claim", "year=2")
    admit(town, "club", "member")
    admit(town, "club", "rower")
    shop = f"shop.localhost:{town.port('shop')}"
    requested = []
    page.on("request", lambda request: requested.append(request.url))

    page.goto(f"{scene.wallet}/wallet/memberships")
    check_page(page, "memberships-empty")
    add_issuer(page, f"uni.localhost:{town.port('uni')}")
    expect(page.get_by_role("status")).to_contain_text("You have one membership there")
    add_issuer(page, f"club.localhost:{town.port('club')}")
    club, uni = page.locator(".issuer").all()
    expect(uni).to_contain_text("student at uni.localhost")
    expect(club.get_by_role("link")).to_have_text(["The Harbour Review", "Charts & <Tides>"])
    assert all(url.startswith(scene.wallet) for url in requested)
    assert associated(town) == []

    for choice in ["student at uni.localhost", "Every membership at club.localhost, now or later"]:
        page.goto(f"{scene.wallet}/wallet/memberships?merchant={shop}")
        check_page(page, "memberships-for-merchant")
        page.get_by_role("combobox").select_option(label=choice)
        press(page, "Show it from now on")
    page.get_by_text("Choose what it sees with student").click()
    page.get_by_role("checkbox", name="Your year").check()
    press(page, "Save")
    expect(uni).to_contain_text("Shown to shop.localhost, with year")
    assert associated(town) == [("student", ["year"]), ("*", [])]

    town.stock("shop", "/a.txt", "the goods")
    bought = town.json("get", town.url("shop", "/a.txt"), "--max-price", "1", "-o", "a.txt")
    assert bought["paid"] == "0.30"
    page.get_by_text("Say something of yourself").click()
    page.get_by_label("What it is about").fill("home port")
    page.get_by_label("Your answer").fill("Delos")
    page.get_by_label("Your name for the card").fill("home")
    with page.expect_navigation():
        page.get_by_role("button", name="Add", exact=True).click()
    expect(page.locator("main")).to_contain_text("home port: Delos")
    check_page(page, "memberships")
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    check_page(page, "memberships-unfolded")
    page.get_by_role("link", name="The whole history").click()
    expect(page.locator("h1")).to_have_text("What you have shown")
    expect(page.locator("main")).to_contain_text("student at uni.localhost, year: 2")
    check_page(page, "memberships-history")

    page.goto(f"{scene.wallet}/wallet/memberships")
    press(page, "Stop showing every membership at club.localhost")
    assert associated(town) == [("student", ["year"])]
    press(page, "Stop showing student at uni.localhost")
    assert associated(town) == []


def test_she_asks_again_and_removes_an_issuer(scene):
    town, page = scene.town, scene.page
    scene.associate()
    admit(town, "uni", "alum")
    page.goto(f"{scene.wallet}/wallet/memberships")
    press(page, "Find my other memberships")
    expect(page.locator(".issuer .entries strong")).to_have_text(["student", "alum"])

    town.obol("issuer", "remove", "uni.toml", "alice@example.org", "--group", "student")
    press(page, "Check for changes")
    expect(page.locator("main")).to_contain_text("It does not list you as student")
    expect(page.locator(".issuer .entries strong")).to_have_text(["alum"])

    town.kill("uni")
    press(page, "Check for changes")
    expect(page.get_by_role("alert")).to_contain_text("did not answer")
    check_page(page, "memberships-unreachable")

    page.get_by_text("Details and removal").click()
    press(page, "Remove uni.localhost")
    expect(page.locator(".issuer")).to_have_count(0)
    assert town.json("wallet", "card", "list") == []
