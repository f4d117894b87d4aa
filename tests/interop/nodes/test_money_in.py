"""Statements, the clerk's list and the reconciliation, on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

STATEMENT = """:20:JAN
:25:12345678/1
:28C:1/1
:60F:C260101USD0,
:61:260102C20,NTRFNONREF//A1
:86:{reference}
:61:260102C5,NTRFNONREF//A2
:86:{reference}
:61:260103C7,NTRFNONREF//A3
:86:for whom?
:61:260103C2,NTRFNONREF//A4
:86:a mistake
:61:260104RC5,NTRFNONREF//A5
:86:{reference}
:61:260104RC2,NTRFNONREF//A4
:86:recalled
:61:260105D1,NTRFNONREF//A6
:86:charges
:62F:C260131USD26,
-
"""
ROWS = "account,amount,currency,reference\nalice,3,USD,t1\nalice,900,JPY,t2\n"
DATED = "date,account,amount,reference\n2026-01-13,alice,3,t1\n"


def test_each_payment_is_booked_once(market):
    run = market.open().run
    reference = run("bank reference bank.toml alice").stdout.strip()
    (market.home / "jan.sta").write_text(STATEMENT.format(reference=reference))
    (market.home / "rows.csv").write_text(ROWS)
    (market.home / "dated.csv").write_text(DATED)
    with ThreadPoolExecutor() as together:
        list(together.map(run, ["bank import bank.toml jan.sta"] * 3))
    for name in ["rows.csv", "rows.csv", "dated.csv", "rows.csv"]:
        run(f"bank import bank.toml {name}")
    assert market.balance() == "123.00"

    dollars, yen = market.json("bank", "unmatched", "bank.toml")
    run(f"bank assign bank.toml {dollars['id']} alice")
    run(f"bank assign bank.toml {yen['id']} alice --amount 6")
    assert market.balance() == "136.00"
    report = market.json("bank", "reconcile", "bank.toml")
    assert [report["held"]["total"], report["unexplained"]] == ["26.00", "0.00"]
    run("bank accounts bank.toml")
    run("bank audit bank.toml")
