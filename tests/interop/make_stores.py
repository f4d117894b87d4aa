"""Makes the sample stores that `tests/scenarios/stored.rs` opens, for a release that changes a format.

Usage: OBOL=target/release/obol python3 tests/interop/make_stores.py tests/stored/NEW_FOLDER
"""

import json
import os
import shutil
import sys
import time
from pathlib import Path

from town import Town

OFFERS = """
[[merchant.offer]]
path = "/join"
price = "1"
grant = { group = "member", days = 30 }
[[merchant.offer]]
path = "/**"
price = "0.50"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
discount = "40%"
[issuer]
"""
HISTORY = """
alice issuer add uni.toml alice@example.org --group student --until 2099-06-30 --claim town=Δήλος
alice issuer add uni.toml dana@example.org --group staff --account dana
alice wallet associate {shop} --issuer {uni} --group student
alice wallet card add home --claim postcode=84600
alice wallet budget set {shop} --per-item 1 --per-day 5
alice wallet device enrol --above 0.10 --label laptop --pin-file secret
alice get {shop}/a.txt --max-price 1 --pin-file secret --memo first
alice get {shop}/join --max-price 1 --pin-file secret
alice passport register --authority {ca}
alice bank open bank.toml dana --holder dana@example.org
alice bank deposit bank.toml dana 5 --ref first-dana
dana wallet enrol {invitation} --recoverable --password-file secret --bank {bank}
dana get {shop}/b.txt --max-price 1 --password-file secret
dana passport convert --password-file secret
dana library export exported
alice authority issue ca --role person --name eve --out eve
alice authority revoke ca eve@example.org
"""
# Nothing that these print depends on the day.
QUESTIONS = """
alice bank statement bank.toml alice
alice bank statement bank.toml shop
alice bank device list bank.toml alice
alice issuer list uni.toml
alice authority passport list ca alice@example.org
alice authority passport list ca dana@example.org
alice wallet associations
alice wallet orders
alice wallet card list
alice passport list
dana wallet orders
dana wallet card list
dana passport list
"""


def main(home):
    home.mkdir(parents=True)
    (home / "secret").write_text("only for this sample")
    (home / "alice.machine").write_text('{"machine_id": "sample"}')
    os.environ["OBOL_TEST_MACHINE"] = str(home / "alice.machine")
    town = Town(home)
    try:
        live(town)
    finally:
        for process in town.running.values():
            process.terminate()
            process.wait()
    for scrap in [*home.glob("*.log"), *home.rglob("*.lock")]:
        scrap.unlink()
    for locks in home.glob("*.wallet/locks"):
        shutil.rmtree(locks)


def live(town):
    def invite(name):
        return town.obol(
            "authority", "invite", "ca", "--name", name, "--attribute", "year=2"
        ).stdout.strip()

    town.bank()
    town.server("uni", "issuer", "[issuer]")
    town.shop("shop", OFFERS)
    town.spawn("ca", "serve", "ca/authority.toml", ready="listening")
    town.person("alice", "10")
    for path in ("a.txt", "b.txt", "c.txt", "join"):
        town.stock("shop", path, f"the goods at /{path}")
    names = {name: town.url(name) for name in ("bank", "ca", "shop", "uni")}
    for line in HISTORY.format(invitation=invite("dana"), **names).strip().splitlines():
        wallet, *command = line.split()
        town.obol(*command, wallet=wallet)

    facts = {
        "voucher": town.obol("bank", "voucher", "bank.toml", "2").stdout.strip(),
        "invitation": invite("finn"),
        "answers": [],
    }
    for line in QUESTIONS.strip().splitlines():
        wallet, *command = line.split()
        facts["answers"].append([wallet, " ".join(command), town.json(*command, wallet=wallet)])
    facts["time"] = int(time.time()) + 1
    (town.home / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
