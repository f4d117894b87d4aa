"""A MkDocs site, under a licence and by the article."""

import pytest
from journal import assert_whole, search

# The search index is public here, although it holds the articles' text.
BY_THE_ARTICLE = """
[[merchant.offer]]
path = "/articles/**"
price = "0.50"
bundle = "/articles/*/"

[[merchant.offer]]
path = "/notes/**"
price = "0.20"

[[merchant.offer]]
path = "/**"
public = true
"""
SPELLINGS = [
    "/notes/fog/?utm_source=newsletter",
    "/notes/fog/?fbclid=IwAR0",
    "/notes/fog/index.html",
    "/notes/fog",
]


@pytest.fixture(params=["root", "nginx"])
def upstream(request, publisher, journal_folder):
    """The port of an nginx that serves the site, or None if the merchant reads the folder."""
    if request.param == "root":
        return None
    port = publisher.port("upstream")
    publisher.nginx(f"server {{ listen 127.0.0.1:{port}; root {journal_folder}; }}", "upstream")
    return port


def test_one_visit_to_the_wallet_opens_a_licensed_site(publisher, upstream, browser):
    publisher.license(upstream=upstream)
    assert publisher.enter(browser, "/") == ["Continue"]
    assert browser.url == publisher.url("shop", "/")
    assert_whole(browser, "Contents")

    browser.follow("article a")
    assert_whole(browser, "syzygy", figures=1)
    search(browser, "perigee")
    assert_whole(browser, "The moon", figures=1)

    with browser.another_tab():
        browser.goto(publisher.url("shop", "/notes/fog"))
        assert browser.url == publisher.url("shop", "/notes/fog/")
        assert_whole(browser, "It lifts by noon")
    assert "private" in browser.fetch("figure.svg")["headers"]["cache-control"]
    part = browser.fetch("figure.svg", headers={"Range": "bytes=1-3"})
    assert (part["status"], part["text"]) == (206, "svg")
    assert publisher.balance() == "10.00"


def test_https_brings_http_2_and_a_host_only_secure_cookie(publisher, journal_folder, browser):
    publisher.https.add("shop")
    publisher.license()
    publisher.enter(browser, "/articles/tides/")
    assert browser.url == f"https://shop.localhost:{publisher.port('shop')}/articles/tides/"
    assert_whole(browser, "syzygy", figures=1)
    loads = "['navigation', 'resource'].flatMap(type => performance.getEntriesByType(type))"
    assert set(browser.evaluate(f"{loads}.map(load => load.nextHopProtocol)")) == {"h2"}

    cookies = browser.cookies()
    assert all(name.startswith("__Host-") for name in cookies)
    cookie = cookies["__Host-obol-pass"]
    assert (cookie["secure"], cookie["httpOnly"], cookie["sameSite"]) == (True, True, "Lax")

    publisher.sign_out(browser)
    assert "__Host-obol-pass" not in browser.cookies()
    browser.goto(publisher.url("shop", "/articles/moon/"))
    assert publisher.shows_paywall(browser)


def test_an_article_is_bought_with_its_figure_and_no_more(publisher, upstream, browser):
    publisher.open(BY_THE_ARTICLE, upstream=upstream)
    browser.goto(publisher.url("shop", "/"))
    assert_whole(browser, "Contents")
    search(browser, "syzygy")
    assert publisher.shows_paywall(browser)
    assert "Spring tides" in browser.text("h1")
    assert "syzygy" not in browser.evaluate("document.documentElement.outerHTML")

    assert publisher.enter(browser, "/articles/tides/") == ["Continue", "Pay 0.50 USD"]
    assert browser.url == publisher.url("shop", "/articles/tides/")
    assert_whole(browser, "syzygy", figures=1)

    assert browser.fetch("../moon/figure.svg")["status"] == 402
    browser.follow("article a")
    assert publisher.shows_paywall(browser)
    assert "The moon" in browser.text("h1")
    assert publisher.balance() == "9.50"


def test_an_article_is_never_charged_again(publisher, upstream, browser, other_browser):
    publisher.open(BY_THE_ARTICLE, upstream=upstream)
    assert publisher.enter(browser, SPELLINGS[0]) == ["Continue", "Pay 0.20 USD"]
    assert_whole(browser, "It lifts by noon")

    page = publisher.folder / "notes/fog/index.html"
    page.write_text(page.read_text().replace("by noon", "by evening"))
    browser.reload()
    assert_whole(browser, "It lifts by evening")
    for spelling in SPELLINGS:
        browser.goto(publisher.url("shop", spelling))
        assert_whole(browser, "It lifts by evening")
    browser.follow("article a")
    assert publisher.shows_paywall(browser)

    def enters_for_nothing(reader, spelling):
        assert not any("Pay" in step for step in publisher.enter(reader, spelling))
        assert reader.url.startswith(publisher.url("shop", "/notes/fog/"))
        assert_whole(reader, "It lifts by evening")
        publisher.sign_out(reader)

    # Her library still holds the first version.
    for spelling in SPELLINGS[1:]:
        enters_for_nothing(other_browser, spelling)
    publisher.change_wallet()
    enters_for_nothing(other_browser, "/notes/fog/?fbclid=other")
    refreshed = publisher.obol("get", publisher.url("shop", "/notes/fog/"), "--refresh")
    assert "It lifts by evening" in refreshed.stdout
    assert publisher.balance() == "9.80"
