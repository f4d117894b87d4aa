"""Applications under a licence, which should not be able to tell that they are behind Obol."""

import hashlib
import json
import random
import sqlite3
from contextlib import closing
from urllib.parse import quote_plus

import pytest

PORTS = """
CREATE TABLE ports (name TEXT PRIMARY KEY, range_m REAL);
INSERT INTO ports VALUES ('Avonmouth', 12.2), ('St. Malo/Dinard', 10.7), ('Venice', 0.6);
"""


def test_datasette_is_browsed_queried_and_fetched(publisher, browser):
    with closing(sqlite3.connect(publisher.home / "tides.db")) as database:
        database.executescript(PORTS)
    port = publisher.port("upstream")
    publisher.run_server("upstream", "datasette", "tides.db", "--port", str(port))
    publisher.license(upstream=port)
    publisher.enter(browser, "/")

    browser.follow("a[href='/tides/ports']")
    assert browser.evaluate("getComputedStyle(document.body).margin") == "0px"
    browser.follow("td a[href*='Malo']")
    assert "St. Malo/Dinard" in browser.text("h1")

    query = "select sum(range_m) + :more as total from ports where name like '%ice'"
    browser.goto(publisher.url("shop", f"/tides?sql={quote_plus(query)}"))
    browser.type("input[name=more]", "41.4")
    browser.follow("form.sql input[type=submit]")
    assert browser.text("td.col-total") == "42.0"

    # Datasette makes this link from the Host header.
    page = json.loads(browser.fetch("/tides/ports.json?_size=2")["text"])
    assert page["next_url"].startswith(publisher.url("shop", "/tides/ports.json?"))
    assert json.loads(browser.fetch(page["next_url"])["text"])["rows"] == [["Venice", 0.6]]
    assert browser.fetch("/tides/nowhere.json")["status"] == 404
    assert browser.fetch("/tides/ports.json", credentials="omit")["status"] == 402
    assert publisher.balance() == "10.00"


@pytest.fixture
def reading(publisher, guestbook, browser):
    """The browser is at the guestbook's front page, with a pass."""
    publisher.license(upstream=guestbook.port)
    publisher.enter(browser, "/app/")
    assert browser.text("h1") == "Welcome, alice@example.org"


def test_flask_takes_a_form_with_an_upload_and_keeps_its_session(publisher, browser, reading):
    photo = publisher.home / "photo.jpg"
    photo.write_bytes(random.Random(0).randbytes(5_000_000))
    browser.type("#greeting", "Fair winds")
    browser.choose_file("#photo", photo)
    browser.follow("button")
    assert browser.url == publisher.url("shop", "/app/?thanks=1")
    assert browser.text("#signed") == f"Fair winds {hashlib.sha256(photo.read_bytes()).hexdigest()}"
    assert browser.fetch("/app/sign", method="POST")["status"] == 403

    answer = browser.fetch("/app/echo", method="PUT", headers={"Obol-Buyer": "bob@example.org"})
    seen = json.loads(answer["text"])
    assert seen["obol-buyer"] == "alice@example.org"
    assert [shown["group"] for shown in json.loads(seen["obol-memberships"])] == ["student"]
    assert seen["cookie"] == f"session={browser.cookies()['session']['value']}"
    caching = answer["headers"]["cache-control"]
    assert "private" in caching and "public" not in caching


def test_server_sent_events_arrive_as_they_are_sent(guestbook, browser, reading):
    browser.evaluate(
        "void (new EventSource('/app/news').onmessage = event => document.title = event.data)"
    )
    for item in ("high water", "low water"):
        guestbook.news.put(item)
        browser.wait_until(f"document.title == '{item}'")


def test_another_origins_post_does_not_get_the_pass(
    publisher, guestbook, hostile, browser, reading
):
    echo = publisher.url("shop", "/app/echo")
    assert browser.fetch(echo, method="POST")["status"] == 200
    form = f"<form method=post action={echo}><button>Win</button></form>"
    # Another port of the shop's host is the same site, so there the browser does send the cookie.
    for host in ("evil.localhost", "shop.localhost"):
        browser.goto(hostile(form, host))
        browser.fetch(echo, method="POST", mode="no-cors", credentials="include")
        browser.follow("button")
        assert browser.url == echo
    assert guestbook.echoed == ["POST"]

    browser.goto(hostile(f"<a href={publisher.url('shop', '/app/')}>A link</a>"))
    browser.follow("a")
    assert browser.text("h1") == "Welcome, alice@example.org"
