"""Buying, as a person with a browser does it."""

import io
import subprocess
import wave

from playwright.sync_api import expect

expect.set_options(timeout=60_000)


def test_list_price_then_association_then_members_price_without_javascript(scene):
    town, page = scene.town, scene.new_page(java_script_enabled=False)
    scene.link("/papers/é 1.txt")
    page.goto(town.url("shop", "/papers/é 1.txt"))
    page.get_by_role("link", name="Get it with Obol").click()
    page.get_by_role("button", name="Continue").click()
    page.get_by_role("button", name="Pay 0.50 USD").click()
    expect(page.locator("body")).to_have_text("the goods at /papers/é 1.txt")

    issuer, shop = f"uni.localhost:{town.port('uni')}", f"shop.localhost:{town.port('shop')}"
    page.goto(scene.link("/welcome.html", f";CR_A;SRV={issuer},ATR=student,MID={shop}"))
    assert town.json("wallet", "associations") == []
    page.get_by_role("button", name="Agree").click()
    expect(page.locator("body")).to_have_text("the goods at /welcome.html")

    page.goto(scene.link("/papers/b.txt", ";CR_P?utm=1"))
    expect(page.locator("#list-price")).to_have_text("0.50 USD")
    expect(page.locator("#shown")).to_contain_text("student at uni.localhost counted")
    page.get_by_role("button", name="Pay 0.30 USD").click()
    expect(page.locator("body")).to_have_text("the goods at /papers/b.txt")
    assert town.balance() == "9.20"


def test_ticking_a_membership_by_keyboard_gives_a_new_quote_under_the_same_ticket(scene):
    town, page = scene.town, scene.page
    scene.introduce()
    page.goto(scene.link("/a.txt", f";CR_P;ATR=student,SRV=uni.localhost:{town.port('uni')}"))
    tickets = {file: file.read_bytes() for file in (town.home / "alice.wallet/tickets").iterdir()}

    def tab_to(element):
        for _ in range(30):
            page.keyboard.press("Tab")
            if element.and_(page.locator(":focus")).count():
                return
        raise AssertionError("the keyboard cannot reach it")

    tab_to(page.get_by_role("checkbox", name="student"))
    page.keyboard.press("Space")
    tab_to(page.get_by_role("button", name="Get a new quote"))
    page.keyboard.press("Enter")
    expect(page.locator("#price")).to_have_text("0.30 USD")
    tab_to(page.get_by_role("button", name="Pay"))
    page.keyboard.press("Enter")
    expect(page.locator("body")).to_have_text("the goods at /a.txt")
    assert all(file.read_bytes() == held for file, held in tickets.items())


def test_reload_back_double_click_and_two_tabs_charge_once(scene):
    page, link = scene.page, scene.link("/calls/a.txt")
    scene.introduce()
    other_tab = page.context.new_page()
    other_tab.goto(link)
    page.goto(link)
    page.get_by_role("button", name="Pay").dblclick()
    expect(page.locator("body")).to_have_text("the goods at /calls/a.txt")
    page.reload()
    page.go_back()
    expect(page.get_by_role("link", name="open that copy")).to_be_visible()
    other_tab.get_by_role("button", name="Pay").click()
    expect(other_tab.locator("body")).to_have_text("the goods at /calls/a.txt")
    assert scene.town.balance() == "9.99"


def test_audio_plays_and_seeks_by_ranges_for_one_charge(scene):
    recording = io.BytesIO()
    with wave.open(recording, "wb") as writer:
        writer.setparams((2, 2, 48_000, 0, "NONE", ""))
        writer.writeframes(bytes(48_000 * 4 * 200))
    page, ranges = scene.page, []
    page.on("response", lambda reply: reply.status == 206 and ranges.append(reply.headers))
    scene.introduce()
    scene.buy(scene.link("/calls/long.wav", contents=recording.getvalue()))
    page.wait_for_function("document.querySelector('video')?.duration === 200")
    page.locator("video").evaluate("player => { player.currentTime = 190; player.play() }")
    page.wait_for_function("document.querySelector('video').currentTime > 190.2")
    starts = [int(each["content-range"].split()[1].split("-")[0]) for each in ranges]
    assert max(starts) > 30_000_000
    assert scene.town.balance() == "9.99"


def test_a_download_keeps_its_name(scene):
    scene.introduce()
    scene.page.goto(scene.link("/données 1.csv"))
    with scene.page.expect_download() as download:
        scene.page.get_by_role("button", name="Pay").click()
    assert download.value.suggested_filename == "données 1.csv"
    assert download.value.path().read_text() == "the goods at /données 1.csv"
    expect(scene.page.get_by_role("heading")).to_have_text("Paid")


def test_a_budget_pays_for_a_click_at_the_merchant_and_shows_the_receipt(scene):
    page = scene.page
    scene.introduce()
    page.goto(f"{scene.wallet}/wallet/budgets")
    page.get_by_label("Merchant").fill("shop.localhost")
    page.get_by_label("Most per item").first.fill("0.50")
    page.get_by_label("Most per day").first.fill("0.50")
    page.get_by_role("button", name="Set the budget").click()
    for path, outcome in [("/a.txt", "from your budget"), ("/b.txt", "Pay 0.50 USD")]:
        scene.link(path)
        page.goto(scene.town.url("shop", path))
        page.get_by_role("link", name="Get it with Obol").click()
        expect(page.locator("main")).to_contain_text(outcome)
    assert scene.town.balance() == "9.50"


def test_a_script_buys_within_its_token_through_curl(scene):
    town, page = scene.town, scene.page
    page.goto(f"{scene.wallet}/wallet/budgets")
    page.get_by_label("Name").fill("agent")
    page.get_by_label("Most per item").last.fill("0.50")
    page.get_by_label("Most per day").last.fill("0.60")
    page.get_by_role("button", name="Make a token").click()
    through = ["-x", scene.wallet, "--noproxy", "", "-U", f"token:{page.inner_text('#new-token')}"]
    for path, answer in [("/a.txt", "the goods at /a.txt"), ("/b.txt", '"over_budget"')]:
        scene.link(path)
        command = ["curl", "--silent", *through, town.url("shop", path)]
        assert answer in subprocess.check_output(command, text=True, timeout=60)
    assert town.balance() == "9.50"
