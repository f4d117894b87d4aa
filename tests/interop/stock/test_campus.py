"""Joining a roster with a login at a real MIT KDC."""

import pytest
from programs import CAMPUS

from town import wait_for

LOGIN = "jdoe1987"
SERVICE = f"obol/uni.localhost@{CAMPUS}"


@pytest.fixture
def campus(town, kerberos):
    town.bank()
    town.person("alice", "1")
    kerberos.found_campus()
    kerberos.add_service("obol/uni.localhost", "uni.keytab")
    kerberos.add_service("HTTP/mail.localhost", "mail.keytab")
    for login in (LOGIN, f"{LOGIN}/admin", "other"):
        kerberos.admin("add_principal", "-pw", "hunter2", f"{login}@{CAMPUS}")
    kerberos.start_campus()
    town.server(
        "uni", "issuer", '[[issuer.campus]]\nkeytab = "uni.keytab"\ngroup = "student"\ndays = 30'
    )
    return town


def log_in(kerberos, login=LOGIN, service=SERVICE):
    kerberos.run("kinit", f"{login}@{CAMPUS}", stdin="hunter2\n")
    kerberos.run("kvno", service)


def join(town, **options):
    return town.obol("wallet", "join", town.url("uni"), "--ccache", "tickets", **options).stderr


def roster(town):
    return town.json("issuer", "list", "uni.toml")


def test_a_login_admits_one_name_and_is_not_stored(campus, kerberos):
    log_in(kerberos)
    assert 'alice@example.org is in the group "student"' in join(campus)
    [entry] = roster(campus)
    assert (entry["member"], entry["group"]) == ("alice@example.org", "student") and entry["until"]
    membership = ("--issuer", campus.url("uni"), "--group", "student")
    assert campus.obol("wallet", "credential", *membership).stdout.endswith("~\n")

    campus.person("bob", "1")
    assert "already joined under another name" in join(campus, wallet="bob", exits=1)
    assert roster(campus) == [entry]
    log_in(kerberos, "other")
    join(campus, wallet="bob")
    assert len(roster(campus)) == 2

    stored = b"".join(path.read_bytes() for path in campus.home.glob("uni.[dl]*"))
    assert b"alice@example.org" in stored
    assert LOGIN.encode() not in stored and b"hunter2" not in stored


def test_joining_again_renews_and_takes_nothing_away(campus, kerberos):
    log_in(kerberos)
    for until, is_kept in [("2001-01-01", False), ("2999-01-01", True)]:
        detail = ("--group", "student", "--until", until, "--claim", "year=2")
        campus.obol("issuer", "add", "uni.toml", "alice@example.org", *detail)
        join(campus)
        [entry] = roster(campus)
        assert (entry["until"] == until, entry["claims"]) == (is_kept, {"year": "2"})


def test_only_a_persons_own_ticket_for_this_issuer_counts(campus, kerberos):
    log_in(kerberos, service=f"HTTP/mail.localhost@{CAMPUS}")
    assert f"kvno -- '{SERVICE}'" in join(campus, exits=1)

    log_in(kerberos, f"{LOGIN}/admin")
    assert "a person's own login" in join(campus, exits=4)

    log_in(kerberos)
    campus.obol("authority", "revoke", "ca", "alice@example.org")
    wait_for(lambda: "reloaded" in campus.log("uni"), "the CRL is read")
    assert "revoked" in join(campus, exits=4)

    campus.person("bob", "1")
    kerberos.admin("ktadd", "-k", "newer.keytab", SERVICE)
    log_in(kerberos)
    assert "does not open with a key" in join(campus, wallet="bob", exits=4)
    assert roster(campus) == []
