"""nginx and Caddy serve a licensed site themselves, and ask the merchant about each request."""

import json
import re
import shutil

import pytest
from journal import assert_whole, search
from publisher import HERE, LICENCE

PUBLIC = """
[[merchant.offer]]
path = "/app/open/**"
public = true
"""
FORGED = {
    "Obol-Buyer": "bob@example.org",
    "Obol-Memberships": "[]",
    "Obol-Price": "9.99",
    "Obol-Order": "1",
    "Obol-Paid": "1",
}


@pytest.fixture(params=["nginx", "caddy"])
def front_server(request, publisher, journal_folder, guestbook):
    """It has the shop's URL, and the configuration beside this file with the test's addresses."""
    file, start = {
        "nginx": ("nginx.conf", publisher.nginx),
        "caddy": ("Caddyfile", publisher.caddy),
    }[request.param]
    ours = {
        ":8080": f":{publisher.port('shop')}",
        ":9003": f":{publisher.port('merchant')}",
        ":3000": f":{guestbook.port}",
        "/srv/site": str(shutil.copytree(journal_folder, publisher.home / "front")),
    }
    start(re.sub("|".join(ours), lambda found: ours[found[0]], (HERE / file).read_text()), "shop")
    publisher.license(PUBLIC + LICENCE, listen="merchant")


def test_the_front_server_serves_licensed_pages_until_she_signs_out(
    publisher, front_server, browser
):
    browser.goto(publisher.url("shop", "/articles/tides/"))
    assert "Spring tides" in browser.text("h1")
    publisher.enter(browser, "/articles/tides/")
    assert browser.url == publisher.url("shop", "/articles/tides/")
    assert_whole(browser, "syzygy", figures=1)
    search(browser, "perigee")
    assert_whole(browser, "The moon", figures=1)

    publisher.stock("front", "/extra.txt", "from the front server")
    answer = browser.fetch("/extra.txt")
    assert answer["text"] == "from the front server"
    assert answer["headers"]["cache-control"] == "private"

    # Neither a header nor a spelling passes a protected path off as a public one.
    for path, headers in [
        ("/notes/fog/", {"X-Forwarded-Uri": "/app/open/echo"}),
        ("/notes/fog/", {"X-Original-URI": "/app/open/echo"}),
        ("/app/open/..%2F..%2Fnotes/fog/", {}),
    ]:
        answer = browser.fetch(path, headers=headers, credentials="omit")
        assert answer["status"] in (401, 402, 403)

    publisher.sign_out(browser)
    browser.goto(publisher.url("shop", "/notes/fog/"))
    assert publisher.shows_paywall(browser)
    assert publisher.balance() == "10.00"


def test_an_application_gets_her_name_and_neither_her_pass_nor_forged_headers(
    publisher, front_server, guestbook, hostile, browser
):
    def echo(path, **options):
        """The cookies and Obol's headers that the application got, and what caches are told."""
        answer = browser.fetch(path, headers=FORGED, **options)
        seen = json.loads(answer["text"]).items()
        ours = {
            name: value for name, value in seen if name.startswith(("obol", "cookie")) and value
        }
        return ours, answer["headers"]["cache-control"]

    publisher.enter(browser, "/")
    assert echo("/app/open/echo") == ({}, "public, max-age=600")

    browser.goto(publisher.url("shop", "/app/"))
    seen, caching = echo("/app/echo", method="POST", body="a body")
    assert caching == "private"
    assert [shown["group"] for shown in json.loads(seen.pop("obol-memberships"))] == ["student"]
    assert seen == {
        "cookie": f"session={browser.cookies()['session']['value']}",
        "obol-buyer": "alice@example.org",
        "obol-price": "0.00",
    }

    for name in ("first", "second"):
        browser.evaluate(f"document.cookie = '{name}={'x' * 3000}'")
    assert len(echo("/app/echo")[0]["cookie"]) > 6000

    guestbook.echoed.clear()
    action = publisher.url("shop", "/app/echo")
    browser.goto(hostile(f"<form method=post action={action}><button>Win", "shop.localhost"))
    browser.follow("button")
    assert browser.url == action
    assert guestbook.echoed == []
