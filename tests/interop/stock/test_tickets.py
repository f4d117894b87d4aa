"""Tickets from `obol ticket`, in MIT's tools, in Apache and at the merchant."""

import json
import tempfile
from pathlib import Path

import pytest
from programs import CAMPUS

from town import wait_for

SHOP = "HTTP/shop.localhost@SHOP.LOCALHOST"


def ticket(town, server="shop", cache="tickets", **options):
    return town.obol("ticket", town.url(server), "--ccache", cache, **options)


def test_klist_and_kvno_accept_a_ticket_only_under_its_own_key(market, kerberos):
    ticket(market)
    ticket(market, "bank", "FILE:tickets")
    listed = kerberos.run("klist", "-e")
    assert "Default principal: alice@EXAMPLE.ORG" in listed
    assert SHOP in listed and "HTTP/bank.localhost@" in listed
    assert "aes256-cts-hmac-sha384-192" in listed

    market.obol("keytab", "shop.toml", "--out", "shop.keytab")
    assert SHOP in kerberos.run("klist", "-k", "shop.keytab")
    assert "keytab entry valid" in kerberos.run("kvno", "--cached-only", "-k", "shop.keytab", SHOP)
    for secret in ("tickets", "shop.keytab"):
        assert (market.home / secret).stat().st_mode & 0o077 == 0

    # The same name and version, from another database.
    market.configure("twin", "shop", market.port("twin"), "twin.db", "[issuer]")
    market.obol("keytab", "twin.toml", "--out", "twin.keytab")
    market.obol("keytab", "bank.toml", "--out", "bank.keytab")
    for wrong in ("twin.keytab", "bank.keytab"):
        refused = kerberos.run("kvno", "--cached-only", "-k", wrong, SHOP, succeeds=False)
        assert "keytab entry invalid" in refused


def test_no_file_of_anothers_is_overwritten(market):
    market.person("bob", "1")
    ticket(market, wallet="bob")
    market.obol("keytab", "bank.toml", "--out", "bank.keytab")
    before = {
        name: (market.home / name).read_bytes() for name in ("tickets", "bank.keytab", "shop.key")
    }
    assert "the tickets of bob@EXAMPLE.ORG" in ticket(market, exits=1).stderr
    assert "not a Kerberos credential cache" in ticket(market, cache="shop.key", exits=1).stderr
    assert "only FILE caches" in ticket(market, cache="KEYRING:persistent:0", exits=2).stderr
    for name in before:
        assert (
            "something other" in market.obol("keytab", "shop.toml", "--out", name, exits=1).stderr
        )
    assert before == {name: (market.home / name).read_bytes() for name in before}


@pytest.mark.parametrize("enctype", ["aes256-cts-hmac-sha1-96", "aes128-cts-hmac-sha256-128"])
def test_curl_reaches_apache_with_no_kdc_running(town, kerberos, enctype):
    town.bank()
    town.person("alice", "1")
    kerberos.found_campus()
    kerberos.add_service("HTTP/www.localhost", "www.keytab", "-e", f"{enctype}:normal")
    kerberos.add_service("HTTP/mail.localhost", "mail.keytab")
    town.server("door", "merchant", '[tickets]\nkeytab = "www.keytab"')
    town.server("other", "merchant", '[tickets]\nkeytab = "mail.keytab"')
    with tempfile.TemporaryDirectory() as root:
        kerberos.start_apache(Path(root), "www.keytab")
        url = town.url("www", "/page")
        assert kerberos.curl(url, cache=None).status == 401

        ticket(town, "door")
        service = f"HTTP/www.localhost@{CAMPUS}"
        assert "entry valid" in kerberos.run("kvno", "--cached-only", "-k", "www.keytab", service)
        page = kerberos.curl(url)
        assert (page.status, page.body) == (200, "for the campus")
        assert page.headers["x-user"] == "alice@EXAMPLE.ORG"
        assert kerberos.curl(url, "-H", page.sent_token, cache=None).status == 401

        ticket(town, "other", "mail")
        as_mail = kerberos.curl(f"http://mail.localhost:{town.port('www')}/page", cache="mail")
        assert as_mail.sent_token and as_mail.status == 401

        # A key that Apache has not been given yet.
        kerberos.admin("ktadd", "-k", "www.keytab", service)
        wait_for(lambda: "reloaded" in town.log("door"), "the new key is read")
        ticket(town, "door")
        assert kerberos.curl(url).status == 401

    town.obol("authority", "revoke", "ca", "alice@example.org")
    wait_for(lambda: town.log("door").count("reloaded") > 1, "the CRL is read")
    assert "revoked" in ticket(town, "door", exits=4).stderr


def test_a_keytab_that_is_unfit_is_named(town, kerberos):
    kerberos.found_campus()
    kerberos.add_service("HTTP/www.localhost", "two.keytab")
    kerberos.add_service("HTTP/mail.localhost", "two.keytab")
    kerberos.admin("ktadd", "-k", "kdc.keytab", f"krbtgt/{CAMPUS}@{CAMPUS}")
    town.certify("merchant", "door.localhost", "door")
    for keytab, message in [
        ("two.keytab", "choose one with service"),
        ("kdc.keytab", "a KDC's own name"),
        ("door.key", "not a keytab"),
    ]:
        town.configure(
            "door", "door", town.port("door"), "door.db", f'[tickets]\nkeytab = "{keytab}"'
        )
        assert message in town.obol("check", "door.toml", exits=1).stderr


def test_negotiate_gets_what_is_free_for_the_ticket_and_nothing_else(market, kerberos):
    free, licensed, paper = (
        market.url("shop", f"/{it}/a.txt") for it in ("free", "licensed", "papers")
    )
    visitor = kerberos.curl(licensed, cache=None)
    assert (visitor.status, visitor.headers["www-authenticate"]) == (401, "Negotiate")
    assert json.loads(visitor.body)["price"] == "2.00"
    browser = kerberos.curl(licensed, "-H", "Accept: text/html", cache=None)
    assert browser.status == 402 and "2.00 USD" in browser.body

    ticket(market)
    goods = kerberos.curl(free)
    assert (goods.status, goods.body) == (200, "the goods in free")
    assert goods.headers["www-authenticate"].startswith("Negotiate ")
    assert goods.headers["cache-control"] == "private"
    # This one waits to be challenged.
    assert kerberos.curl(free, "--anyauth").body == "the goods in free"
    assert [kerberos.curl(url).status for url in (licensed, paper)] == [402, 402]
    replayed = kerberos.curl(free, "-H", goods.sent_token, cache=None)
    assert replayed.status == 401 and "already" in replayed.body

    market.server("uni", "issuer", "[issuer]")
    market.obol("issuer", "add", "uni.toml", "alice@example.org", "--group", "student")
    market.obol(
        "wallet",
        "associate",
        market.url("shop"),
        "--issuer",
        market.url("uni"),
        "--group",
        "student",
    )
    ticket(market)
    assert kerberos.curl(licensed).body == "the goods in licensed"
    assert kerberos.curl(paper).status == 402

    ticket(market, "bank")
    misdirected = kerberos.curl(f"http://bank.localhost:{market.port('shop')}/free/a.txt")
    assert misdirected.status == 401 and "is for bank.localhost" in misdirected.body

    market.obol("authority", "revoke", "ca", "uni.localhost")
    wait_for(lambda: kerberos.curl(licensed).status == 402, "the issuer's word stops counting")
    market.obol("authority", "revoke", "ca", "alice@example.org")
    wait_for(lambda: kerberos.curl(free).status == 401, "her ticket stops counting")


def test_negotiate_is_taken_over_tls_and_not_over_the_open_network(market, kerberos):
    ticket(market)
    config, port = market.home / "shop.toml", market.port("shop")
    plain = config.read_text()
    market.kill("shop")
    config.write_text(plain.replace("http://shop.localhost", "https://shop.localhost"))
    market.start("shop")
    url = f"https://shop.localhost:{port}/free/a.txt"
    assert kerberos.curl(url, "--cacert", "ca/anchor.pem").body == "the goods in free"

    market.kill("shop")
    market.certify("merchant", "shop.example.org", "far")
    far = plain.replace('"shop.pem', '"far.pem').replace('"shop.key', '"far.key')
    config.write_text(far.replace("http://shop.localhost", "http://shop.example.org"))
    market.start("shop")
    ignored = kerberos.curl(
        market.url("shop", "/free/a.txt"), "-H", "Authorization: Negotiate AAAA", cache=None
    )
    assert ignored.status == 402 and "www-authenticate" not in ignored.headers
