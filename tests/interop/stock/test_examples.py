"""The Rust examples, with the guard reached by stock curl."""

import os
import subprocess
from pathlib import Path

from town import wait_for

EXAMPLES = (
    Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[3] / "target"))
    / "debug/examples"
)


def test_buy_pays_once_and_never_above_its_limit(market):
    def buy(max_price):
        command = [EXAMPLES / "buy", "alice.wallet", market.url("shop", "/papers/a.txt"), max_price]
        return subprocess.run(
            command, cwd=market.home, capture_output=True, text=True, timeout=120, check=False
        )

    assert "the price is 0.50 USD, and 0.49 was approved" in buy("0.49").stderr
    for paid in ("0.50", "0.00"):
        done = buy("1")
        assert (done.returncode, done.stdout) == (0, "the goods in papers")
        assert f"Paid {paid}" in done.stderr
    assert market.balance() == "9.50"


def test_guard_admits_a_students_own_credential_under_her_own_ticket(market, kerberos):
    town = market
    town.person("bob", "1")
    town.server("uni", "issuer", "[issuer]")
    for group in ("student", "staff"):
        town.obol(
            "issuer",
            "add",
            "uni.toml",
            "alice@example.org",
            "--group",
            group,
            "--claim",
            "faculty=law",
        )
    town.certify("merchant", "room.localhost", "room")
    metrics = f'metrics_listen = "127.0.0.1:{town.port("metrics")}"'
    town.configure("room", "room", town.port("room"), "room.db", "[guard]", metrics)
    town.obol("check", "room.toml")
    town.spawn("room", "room.toml", ready="listening", program=EXAMPLES / "guard")
    for name in ("alice", "bob"):
        town.obol("ticket", town.url("room"), "--ccache", name, wallet=name)

    def credential(group, *claims):
        membership = ("--issuer", town.url("uni"), "--group", group)
        return town.obol("wallet", "credential", *membership, *claims).stdout.strip()

    def visit(cache, *shown, more=()):
        headers = [word for each in shown for word in ("-H", f"Obol-Credential: {each}")]
        return kerberos.curl(town.url("room", "/reading-room"), *headers, *more, cache=cache)

    student = credential("student", "--claim", "faculty")
    assert kerberos.curl(town.url("room", "/"), cache=None).body == "Open to all.\n"
    assert visit(None, student).status == 401
    admitted = visit("alice", credential("staff"), student)
    assert admitted.body == "Welcome, alice@example.org of law.\n"
    assert admitted.headers["www-authenticate"].startswith("Negotiate ")
    assert "any faculty" in visit("alice", credential("student")).body
    counts = kerberos.curl(town.url("metrics", "/metrics"), cache=None).body
    assert "obol_credential_cache_hits_total 1\n" in counts

    assert visit("alice", credential("staff")).body == "Students only.\n"
    assert "does not count" in visit("bob", student).body
    assert visit("alice", student.replace(".", ".A", 1)).status == 403
    assert visit(None, student, more=("-H", admitted.sent_token)).status == 401
    town.obol("authority", "revoke", "ca", "uni.localhost")
    wait_for(lambda: "revoked" in visit("alice", student).body, "the new CRL is loaded")
