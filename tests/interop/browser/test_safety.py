"""A hostile page and hostile goods, failing at each thing that they might try."""

import json

import pytest
from playwright.sync_api import expect

expect.set_options(timeout=60_000)

# The second is same-site with the wallet, so the browser sends it the wallet's cookie.
HOSTS = ["evil.localhost", "localhost"]

PROBE = """async url => {
    const loads = (tag, attribute, more = {}) => new Promise(done => document.body.append(
        Object.assign(document.createElement(tag), more, {
            [attribute]: url, onload: () => done('load'), onerror: () => done('error') })));
    const fetched = options => fetch(url, options).then(
        async reply => reply.type + await reply.text(), () => 'blocked');
    const frame = document.createElement('iframe');
    return [
        await loads('img', 'src'), await loads('script', 'src'), await loads('audio', 'src'),
        await loads('link', 'href', { rel: 'stylesheet' }),
        await loads('link', 'href', { rel: 'prefetch' }),
        await fetched({ credentials: 'include' }),
        await fetched({ credentials: 'include', mode: 'no-cors' }),
        await new Promise(done => {
            frame.onload = () => done(frame.contentDocument);
            frame.src = url;
            document.body.append(frame);
        }),
    ];
}"""
NOTHING_LEARNT = ["error"] * 5 + ["blocked", "blocked", None]


def test_a_browser_without_the_secret_and_a_rebound_name_get_nothing(scene):
    stranger = scene.new_page(unlocked=False)
    for url in [f"{scene.wallet}/wallet/library", scene.link("/a.txt")]:
        assert stranger.goto(url).status == 403
    assert "secret" not in scene.page.url
    assert scene.page.evaluate("document.cookie") == ""
    assert scene.page.goto(scene.wallet.replace("localhost", "rebound.test")).status == 421


@pytest.mark.parametrize("host", HOSTS)
def test_embedded_requests_pay_nothing_show_nothing_and_reveal_nothing(scene, hostile, host):
    picture = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'
    scene.introduce()
    owned = scene.link("/owned.svg", contents=picture)
    goods = scene.buy(owned)
    scene.associate()
    scene.set_budget()

    scene.page.goto(hostile("", host))
    other = scene.link("/other.svg", ";CR_P", contents=picture)
    for url in [owned, other, goods, f"{scene.wallet}/", f"{scene.wallet}/api/v1/balance"]:
        assert scene.page.evaluate(PROBE, url) == NOTHING_LEARNT, url
    assert not any("Obol" in frame.content() for frame in scene.page.frames)
    assert scene.town.balance() == "9.50"
    assert "student" not in scene.disclosed()


@pytest.mark.parametrize("host", HOSTS)
def test_a_forged_approval_is_refused_even_with_a_leaked_form(scene, hostile, host):
    page = scene.page
    scene.introduce()
    page.goto(scene.link("/a.txt"))
    form = page.locator("form[action='/wallet/pay']").evaluate("form => form.outerHTML")
    page.goto(hostile(form.replace('action="', f'action="{scene.wallet}'), host))
    page.get_by_role("button", name="Pay").click()
    expect(page.locator("body")).to_contain_text("Other sites may not use the wallet")
    assert scene.town.balance() == "10.00"


def test_a_speculative_load_by_the_merchant_itself_spends_nothing(scene):
    scene.introduce()
    scene.associate()
    scene.set_budget()
    link = scene.link("/a.txt", ";CR_P")
    rules = json.dumps({"prefetch": [{"urls": [link]}], "prerender": [{"urls": [link]}]})
    hints = f'<script type="speculationrules">{rules}</script><link rel="prefetch" href="{link}">'
    scene.town.stock("shop", "/index.html", hints)
    with scene.page.expect_request(link):
        scene.page.goto(scene.town.url("shop", "/"))
    scene.page.wait_for_load_state("networkidle")
    assert scene.town.balance() == "10.00"
    assert "student" not in scene.disclosed()


def test_a_scripted_navigation_gets_the_quote_page(scene, hostile):
    scene.introduce()
    scene.set_budget()
    link = scene.link("/a.txt")
    scripted = f"<script>location = '{link}'</script>"
    scene.town.stock("shop", "/index.html", scripted)
    for url in [hostile(scripted), scene.town.url("shop", "/")]:
        # A fresh tab, since the test's own calls count as the user's gestures.
        page = scene.page.context.new_page()
        page.goto(url, wait_until="commit")
        page.wait_for_url(link)
        expect(page.get_by_role("button", name="Pay 0.50 USD")).to_be_visible()

    page.goto(hostile(f"<button onclick=\"held = window.open('{link}')\">Win a prize</button>"))
    with page.context.expect_page() as popup:
        page.click("button")
    expect(popup.value.get_by_role("button", name="Pay 0.50 USD")).to_be_visible()
    page.wait_for_function("held.closed")
    assert scene.town.balance() == "10.00"


def test_goods_reach_neither_the_wallet_nor_other_goods(scene):
    page = scene.page
    scene.add_shop("rival")
    scene.introduce("rival")
    scene.introduce()
    scene.set_budget()
    secret = "<script>localStorage.note = 'mine'; document.cookie = 'note=mine'</script>private"
    others = scene.buy(scene.link("/goods/private.html", shop="rival", contents=secret))
    assert page.evaluate("localStorage.note") == "mine"
    scene.add_shop("crook")
    scene.introduce("crook")
    own = scene.buy(scene.link("/goods/trap.html", shop="crook", contents="<body>trap"))

    assert page.evaluate("origin") not in [scene.wallet, others.split("/goods")[0]]
    assert page.evaluate("[document.cookie, localStorage.length, document.referrer]") == ["", 0, ""]
    through_own_origin = own.replace("/goods/trap.html", "/wallet/library")
    for url in [others, f"{scene.wallet}/wallet/library", scene.link("/a.txt")]:
        assert page.evaluate(PROBE, url) == NOTHING_LEARNT, url
    assert (
        page.evaluate("url => fetch(url).then(() => 'read', () => 'no')", through_own_origin)
        == "no"
    )

    page.evaluate("document.cookie = 'tossed=1; Domain=localhost; Path=/'")
    assert "tossed" not in [cookie["name"] for cookie in page.context.cookies(scene.wallet)]
    page.evaluate("url => { location = url }", scene.link("/a.txt"))
    expect(page.get_by_role("button", name="Pay 0.50 USD")).to_be_visible()
    assert scene.town.balance() == "9.00"


def test_markup_from_a_merchant_or_an_issuer_stays_text(scene):
    town, page, markup = scene.town, scene.page, "<img src=x id=injected>"
    member = ("alice@example.org", "--group", "student", "--claim", f"motto={markup}")
    town.obol("issuer", "add", "uni.toml", *member)
    membership = ("--issuer", town.url("uni"), "--group", "student", "--claim", "motto")
    town.obol("wallet", "associate", town.url("shop"), *membership)
    scene.introduce()
    page.goto(scene.link(f"/{markup}.txt", ";CR_P"))
    expect(page.get_by_role("heading").first).to_have_text(f"{markup}.txt")
    expect(page.locator("#shown")).to_contain_text(markup)
    assert page.locator("#injected").count() == 0


def test_through_the_forward_proxy_a_402_becomes_a_quote_and_embeds_get_nothing(
    scene, launch, hostile
):
    town = scene.town
    scene.introduce()
    scene.associate()
    scene.set_budget()
    scene.link("/a.txt")
    browser = launch(f"--proxy-server={scene.wallet}", "--proxy-bypass-list=<-loopback>")
    try:
        page = scene.new_page(browser)
        scene.contexts.pop()
        page.goto(hostile("an ordinary page"))
        expect(page.locator("body")).to_have_text("an ordinary page")
        assert page.evaluate(PROBE, town.url("shop", "/a.txt")) == NOTHING_LEARNT
        assert "student" not in scene.disclosed()

        page = page.context.new_page()
        page.goto(hostile(f"<script>location = '{town.url('shop', '/a.txt')}'</script>"))
        page.wait_for_url(scene.link("/a.txt", ";CR_P"))
        expect(page.get_by_role("button", name="Pay 0.30 USD")).to_be_visible()
        assert town.balance() == "10.00"
        page.get_by_role("button", name="Pay").click()
        expect(page.locator("body")).to_have_text("the goods at /a.txt")
    finally:
        browser.close()
