"""Each role and each operator's command, on PostgreSQL and two nodes."""

import http.server
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

from market import BANK, OFFERS

from town import OBOL, wait_for

MEMBERS = """
[[merchant.offer]]
path = "/subscribe"
price = "1"
charge = "each"
grant = { group = "member", days = 30 }
[[merchant.offer]]
path = "/club"
price = "0.10"
members_only = true
[[merchant.offer.member]]
group = ["member", "staff"]
issuer = "shop.localhost"
price = "0"
[issuer]
"""


def test_any_node_serves_any_step(market):
    market.open()
    shop, bank = market.forwarders["shop"], market.forwarders["bank"]
    for _ in range(4):
        shop.answered.clear()
        market.buy()
        assert len(shop.answered) == 2
        # So that each step also falls to the node that did not have it last time.
        shop.turns = iter(range(len(market.goods), 1000))
    assert len(bank.answered) == 2
    assert market.assert_whole() == 4


def test_two_banks_never_pass_a_balance_and_an_audit_sees_one_moment(market):
    market.open().person("bob", "2.60")
    items = [market.new_item() for _ in range(16)]
    with ThreadPoolExecutor(8) as together:
        buying = [together.submit(market.get, item, "bob") for item in items]
        market.run("bank audit bank.toml")
        while not all(purchase.done() for purchase in buying):
            market.run("bank audit bank.toml")
    assert sorted(purchase.result()[0] for purchase in buying) == [0] * 10 + [5] * 6
    assert market.balance("bob") == "0.10"


def test_the_banks_commands(market):
    service = '[bank.self_service]\nrealms = ["example.org"]\nstarting_balance = "3"\n'
    market.open(bank=BANK + service)
    run = market.run
    code = run("bank voucher bank.toml 5 --count 2").stdout.split()[0]
    run(f"wallet redeem {code}")
    (market.home / "in.csv").write_text("account,amount,reference\nalice,2.00,a\nalice,3.00,b\n")
    assert market.json("bank", "import", "bank.toml", "in.csv")["deposits"] == 2
    assert market.json("bank", "import", "bank.toml", "in.csv")["already_made"] == 2
    assert market.balance() == "110.00"

    market.certify("person", "bob@example.org", "bob")
    identity = "--cert bob.pem --key bob.key --trust ca/anchor.pem"
    run(f"wallet init {identity} --bank {market.url('bank')} --account bob", wallet="bob")
    market.buy("bob")
    assert market.balance("bob") == "2.75"
    run("bank share bank.toml alice --holder bob@example.org")
    run("bank share bank.toml alice --holder bob@example.org --cap 0.30 --per day")
    shared = "--max-price 1 --account alice --memo née -o out"
    run(f"get {market.new_item()} {shared}", wallet="bob")
    run(f"get {market.new_item()} {shared}", wallet="bob", exits=5)
    assert "née" in run("wallet statement --account alice", wallet="bob").stdout
    assert "109.75" in run("wallet balance", wallet="bob").stdout
    run("bank unshare bank.toml alice --holder bob@example.org")
    run("bank freeze bank.toml alice")
    assert market.get(market.new_item())[0] == 5
    run("bank unfreeze bank.toml alice")

    assert market.get(market.new_item(400_000))[0] == 0
    order = market.json("wallet", "orders")[0]["order"]
    run(f"merchant refund shop.toml {order} --amount 0.10 --ref r1")
    run(f"wallet dispute {order} --reason torn")
    assert order in run("bank disputes bank.toml").stdout
    run(f"bank refund bank.toml {order} --merchant shop.localhost --ref r2")
    assert market.balance() == "109.75"
    assert order in run("merchant sales shop.toml").stdout
    assert "refund" in run("bank statement bank.toml alice").stdout

    run("bank deposit bank.toml shop 7 --ref float")
    assert "7.00" in run("bank payout bank.toml --ref may").stdout
    assert "7.00" in run("bank payouts bank.toml").stdout
    assert "(fees)" in run("bank accounts bank.toml").stdout
    run("bank audit bank.toml")
    market.sql("bank", "UPDATE accounts SET balance = balance + 1 WHERE name = 'bob'")
    assert "bob holds" in run("bank audit bank.toml", exits=1).stderr


def test_a_buyer_past_the_bound_on_unpaid_orders_still_gets_her_receipt(market):
    market.open(bank=BANK + "max_unpaid_orders = 1").run("bank freeze bank.toml alice")
    market.get(market.new_item())
    assert "max_unpaid_orders" in market.get(market.new_item())[1]
    assert market.states() == ["cancelled", "declined"]
    assert market.sql("bank", "SELECT COUNT(*) FROM orders") == "1"


def test_rosters_credentials_and_grants(market):
    market.open(offers=OFFERS + MEMBERS).person("bob", "1")
    market.stock("shop", "/subscribe", "welcome")
    market.stock("shop", "/club", "minutes")
    run, shop = market.run, market.url("shop")

    def load(rows, *options):
        (market.home / "roster.csv").write_text(f"member,group,until,town\n{rows}")
        summary = market.json("issuer", "import", "shop.toml", "roster.csv", *options)
        return [summary[count] for count in ["added", "changed", "removed", "repeated"]]

    crowd = "".join(f"p{number}@example.org,staff,,Århus\n" for number in range(100))
    assert load(crowd + "p1@example.org,staff,,Århus\n") == [100, 0, 0, 1]
    assert load("p1@example.org,staff,2099-01-01,\n", "--replace") == [0, 1, 99, 0]
    (market.home / "bad.csv").write_text("member,group,town\na@b.org,x,1\na@b.org,x,2\n")
    assert "other details" in run("issuer import shop.toml bad.csv", exits=1).stderr
    run("issuer add shop.toml bob@example.org --group staff")
    run("issuer remove shop.toml p1@example.org --group staff")
    listed = market.json("issuer", "list", "shop2.toml")
    assert [entry["member"] for entry in listed] == ["bob@example.org"]

    for wallet, group in [("bob", "staff"), ("alice", "member")]:
        run(f"wallet associate {shop} --issuer {shop} --group {group}", wallet=wallet)
    assert run(f"get {shop}/club", wallet="bob").stdout == "minutes"
    run(f"get {shop}/club", exits=4)
    run(f"get {shop}/subscribe --max-price 1")
    assert run(f"get {shop}/club").stdout == "minutes"

    # A second order is stacked on the first, and the grant lasts until both are refunded.
    run(f"get {shop}/subscribe --max-price 1")
    second, first = [order["order"] for order in market.json("wallet", "orders")[:2]]
    count = "SELECT COUNT(*) FROM merchant_refunds"
    run(f"merchant refund shop2.toml {first} --ref first")
    wait_for(lambda: market.sql("shop", count) == "1", "the first refund is read")
    assert run(f"get {shop}/club?between").stdout == "minutes"
    run(f"merchant refund shop.toml {second} --ref second")
    wait_for(lambda: market.sql("shop", count) == "2", "the second refund is read")
    run(f"get {shop}/club?after", exits=4)


def test_an_upstream_is_told_of_a_paid_post(market):
    told = []

    class Upstream(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            told.append(self.path)
            self.send_response_only(200)
            self.send_header("Content-Length", "4")
            self.end_headers()
            self.wfile.write(b"done")

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Upstream) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        stock = f'upstream = "http://127.0.0.1:{upstream.server_port}"'
        market.open(stock=stock, offers=OFFERS + 'methods = ["POST"]')
        job = market.url("shop", "/goods/job")
        assert market.run(f"get {job} --data work --max-price 1").stdout == "done"
        left = "SELECT COUNT(*) FROM merchant_follow_ups"
        wait_for(lambda: market.sql("shop", left) == "0", "the follow-up is done")
        upstream.shutdown()
    assert set(told) == {"/goods/job", "/.well-known/obol/paid"}


def test_an_authority_issues_and_revokes(market):
    url = market.new_database("ca").replace("postgres-ca", "../postgres-ca")
    market.run(f"database copy ca/authority.toml --to {url}")
    market.edit("ca/authority.toml", "authority.db", url)
    market.spawn("ca", "serve", "ca/authority.toml", ready="listening")
    for _ in range(2):
        market.certify("person", "alice@example.org", "alice")
    verify = "cert verify alice.pem --anchor ca/anchor.pem --crl ca/crl.pem"
    market.run(verify)
    market.run("authority revoke ca alice@example.org")
    assert "revoked" in market.run(verify, exits=1).stderr
    assert market.sql("ca", "SELECT COUNT(revoked) FROM certificates") == "2"


def test_orders_go_on_during_a_long_import_and_a_killed_one_is_finished(market):
    market.open().run("bank open bank.toml till --holder till@example.org")
    rows = "".join(f"till,1.00,row-{number}\n" for number in range(2000))
    (market.home / "in.csv").write_text(f"account,amount,reference\n{rows}")
    command = [OBOL, "bank", "import", "bank.toml", "in.csv"]
    with subprocess.Popen(command, cwd=market.home) as importing:
        wait_for(lambda: market.balance("till") != "0.00", "the first deposits are made")
        market.buy()
        importing.kill()
    market.run("bank import bank.toml in.csv")
    assert market.balance("till") == "2000.00"
    after = "SELECT COUNT(*) FROM transfers WHERE kind = 'deposit' AND number > "
    assert market.sql("bank", after + "(SELECT transfer FROM orders)") != "0"
    assert market.assert_whole() == 1


def test_a_roster_import_does_not_need_the_lock_that_orders_take(market, postgres):
    market.open(bank=BANK + "[issuer]\n")
    (market.home / "roster.csv").write_text("member,group\nbob@example.org,staff\n")
    with postgres.session(market.databases["bank"], "BEGIN; LOCK TABLE roster IN SHARE MODE;"):
        locks = "SELECT COUNT(*) FROM pg_locks WHERE relation = 'roster'::regclass AND "
        wait_for(lambda: market.sql("bank", locks + "mode = 'ShareLock'") == "1", "it is held")
        command = [OBOL, "issuer", "import", "bank.toml", "roster.csv"]
        importing = subprocess.Popen(command, cwd=market.home)
        wait_for(lambda: market.sql("bank", locks + "NOT granted") == "1", "the commit is stuck")
        market.buy()
    assert importing.wait() == 0


def test_enrolment_a_device_and_a_passport(market, monkeypatch):
    market.open().edit("ca/authority.toml", '"authority.db"', f'"{market.new_database("ca")}"')
    shutil.copy(market.home / "postgres-ca.pem", market.home / "ca")
    market.spawn("ca", "serve", "ca/authority.toml", ready="listening")
    (market.home / "secret").write_text("a long password")
    (market.home / "machine").write_text('{"machine_id": "laptop", "disk": "old"}')
    monkeypatch.setenv("OBOL_TEST_MACHINE", "machine")

    def dana(line, **options):
        return market.run(f"{line} --password-file secret", wallet="dana", **options)

    market.run("bank open bank.toml dana --holder dana@example.org")
    market.run("bank deposit bank.toml dana 5 --ref dana")
    invitation = market.run("authority invite ca --name dana --attribute year=2").stdout
    dana(f"wallet enrol {invitation} --recoverable --bank {market.url('bank')}")
    dana("wallet device enrol --above 0 --pin-file secret")
    market.edit("machine", "old", "new")
    dana(f"get {market.new_item()} --max-price 1 -o out --pin-file machine", exits=5)
    dana(f"get {market.new_item()} --max-price 1 -o out --pin-file secret")
    assert "enrolled again" in market.run("bank device list bank.toml dana").stdout

    for machine in ("first", "second", "third"):
        (market.home / "machine").write_text(f'{{"machine_id": "{machine}"}}')
        assert "opens here again" in dana("passport recover").stderr
    dana("passport convert")
    assert "handed to 3 machines" in market.run("authority passport report ca").stdout
