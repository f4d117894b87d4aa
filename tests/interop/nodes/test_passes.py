"""Passes and entitlements, which the nodes of a merchant share."""

import html
import http.client
import itertools
import re
from collections import defaultdict
from contextlib import closing
from http.cookies import SimpleCookie
from typing import NamedTuple
from urllib.parse import urlencode, urljoin, urlsplit

import pytest

from town import wait_for

SITE = """
[merchant.site]
[[merchant.offer]]
path = "/licensed/**"
price = "1"
[[merchant.offer.member]]
group = "staff"
issuer = "shop.localhost"
price = "0"
[[merchant.offer]]
path = "/articles/**"
price = "0.25"
[issuer]
"""
NODES = ("shop", "shop2")


class Page(NamedTuple):
    url: str
    status: int
    headers: http.client.HTTPMessage
    text: str


class Reader:
    """As much of a browser as a hand-over needs. Each request to the shop goes to another node."""

    def __init__(self, market, secret_link):
        self.market, self.nodes = market, itertools.cycle(NODES)
        self.cookies = defaultdict(SimpleCookie)
        # The latest node to have answered at each path.
        self.answered = {}
        self.request(secret_link)

    def request(self, url, form=None, node=None):
        parts = urlsplit(url)
        port, jar = parts.port, self.cookies[parts.hostname]
        if parts.hostname == "shop.localhost":
            self.answered[parts.path] = node = node or next(self.nodes)
            port = self.market.port(f"{node}-node")
        headers = {
            "Host": parts.netloc,
            "Accept": "text/html",
            "Cookie": "; ".join(f"{name}={cookie.value}" for name, cookie in jar.items()),
            "Sec-Fetch-Dest": "document",
            "Sec-Fetch-Mode": "navigate",
            "Sec-Fetch-Site": "none" if form is None else "same-origin",
        }
        method, body = "GET", None
        if form is not None:
            method, body = "POST", urlencode(form)
            headers["Origin"] = f"http://{parts.netloc}"
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request(method, url.removeprefix(f"http://{parts.netloc}"), body, headers)
            response = connection.getresponse()
            text = response.read().decode()
        # It keeps a cookie that it is told to drop, so that only the nodes can end a pass.
        for cookie in response.headers.get_all("Set-Cookie", []):
            jar.update({name: new for name, new in SimpleCookie(cookie).items() if new.value})
        return Page(url, response.status, response.headers, text)

    def next_page(self, page):
        """Follows a redirect or a `Refresh`, or presses `#next`. Returns None at the end."""
        if location := page.headers["Location"]:
            return self.request(urljoin(page.url, location))
        if refresh := page.headers["Refresh"]:
            return self.request(urljoin(page.url, refresh.partition("url=")[2]))
        for form in re.findall("<form.*?</form>", page.text, re.DOTALL):
            if tags(form, "button", id="next"):
                fields = tags(form, "input", type="hidden") + tags(form, "input", checked="")
                values = [(each["name"], each["value"]) for each in fields]
                return self.request(urljoin(page.url, tags(form, "form")[0].get("action")), values)
        if links := tags(page.text, "a", id="next"):
            return self.request(urljoin(page.url, links[0]["href"]))
        return None

    def enter(self, path):
        page = self.request(self.market.url("shop", path))
        assert page.status == 402
        for _ in range(12):
            if not (following := self.next_page(page)):
                break
            page = following
        assert (page.url, page.text) == (self.market.url("shop", path), f"the text of {path}")

    def statuses(self, path):
        return [self.request(self.market.url("shop", path), node=node).status for node in NODES]


def tags(text, name, **wanted):
    """The attributes of each such tag that has the wanted ones."""
    found = [
        {key: html.unescape(value) for key, value in re.findall(r' ([\w-]+)(?:="([^"]*)")?', tag)}
        for tag in re.findall(rf"<{name}\b[^>]*>", text)
    ]
    return [attributes for attributes in found if wanted.items() <= attributes.items()]


@pytest.fixture
def secret_link(market):
    """Opens the site, and runs the wallet of alice, who is on its staff."""
    market.open(stock=f'root = "shop"\nwallet_port = {market.port("proxy")}', offers=SITE)
    for path in ("/licensed/a.txt", "/licensed/b.txt", "/articles/a.txt", "/articles/b.txt"):
        market.stock("shop", path, f"the text of {path}")
    shop = market.url("shop")
    market.run("issuer add shop.toml alice@example.org --group staff")
    market.run(f"wallet associate {shop} --issuer {shop} --group staff")
    return market.proxy()


def send_the_wallet_to(market, node):
    market.forwarders["shop"].nodes = [market.port(f"{node}-node")]


@pytest.mark.parametrize("code_from", NODES)
def test_a_pass_is_handed_over_across_nodes_and_ends_at_both(market, secret_link, code_from):
    send_the_wallet_to(market, code_from)
    reader = Reader(market, secret_link)
    reader.enter("/licensed/a.txt")
    assert reader.answered["/.well-known/obol/state"] != reader.answered["/.well-known/obol/pass"]
    assert reader.statuses("/licensed/b.txt") == [200, 200]
    assert reader.statuses("/articles/a.txt") == [402, 402]

    reader.request(market.url("shop", "/.well-known/obol/sign-out"), form={}, node=code_from)
    wait_for(lambda: reader.statuses("/licensed/b.txt") == [402, 402], "the pass ends at both")
    assert market.balance() == "100.00"


def test_an_article_is_hers_at_both_nodes_until_it_is_refunded_in_full(market, secret_link):
    send_the_wallet_to(market, "shop")
    reader = Reader(market, secret_link)
    # Both nodes have now seen her pass, and that she does not own the article.
    reader.enter("/licensed/a.txt")
    assert reader.statuses("/articles/a.txt") == [402, 402]
    reader.enter("/articles/a.txt")
    assert reader.statuses("/articles/a.txt") == [200, 200]
    assert reader.statuses("/articles/b.txt") == [402, 402]
    order = market.json("wallet", "orders")[0]["order"]

    # A wallet with no receipt to show, at the node that had no part in the sale.
    send_the_wallet_to(market, "shop2")
    identity = "--cert alice.pem --key alice.key --trust ca/anchor.pem"
    market.run(
        f"wallet init {identity} --bank {market.url('bank')} --account alice", wallet="laptop"
    )
    got = market.run(f"get {market.url('shop', '/articles/a.txt')}", wallet="laptop")
    assert got.stdout == "the text of /articles/a.txt"

    reader.enter("/articles/b.txt")
    other_order = market.json("wallet", "orders")[0]["order"]
    assert market.balance() == "99.50"
    market.run(f"merchant refund shop2.toml {other_order} --amount 0.10 --ref part")
    market.run(f"merchant refund shop2.toml {order} --ref whole")
    wait_for(lambda: reader.statuses("/articles/a.txt") == [402, 402], "the refund ends it at both")
    assert reader.statuses("/articles/b.txt") == [200, 200]
    assert reader.statuses("/licensed/b.txt") == [200, 200]
