"""Payouts, returns, withdrawals and cancelled vouchers, on PostgreSQL and two nodes."""

from concurrent.futures import ThreadPoolExecutor

from market import BANK

TERMS = """dispute_days = 0
withdrawals = true
[bank.real_account]
name = "Bank"
iban = "DE89370400440532013000"
"""
PAYEE = "--name Tides --iban NL91ABNA0417164300"


def test_money_goes_out_once(market):
    run = market.open(bank=BANK + TERMS).run
    market.buy()
    market.buy()
    with ThreadPoolExecutor() as together:
        list(together.map(run, [f"wallet withdraw 30 {PAYEE} --ref same"] * 4))
    assert market.balance() == "69.50"
    run(f"bank payee set bank.toml shop {PAYEE} --bic ABNANL2A")
    run(f"bank payee set bank.toml (fees) {PAYEE}")
    paid = market.json("bank", "payout", "bank.toml", "--ref", "may", "--pain", "may.xml")
    assert [payout["amount"] for payout in paid] == ["30.00", "0.49"]
    run("bank payout bank.toml --ref may --pain again.xml")
    assert (market.home / "again.xml").read_bytes() == (market.home / "may.xml").read_bytes()

    run(f"bank payment return bank.toml {paid[1]['end_to_end_id']}")
    assert "stopped" in run("bank payee list bank.toml").stdout
    run("bank payee confirm bank.toml shop")
    assert ",0.01,USD," in run("bank payout bank.toml --ref fees --account (fees)").stdout
    run(f"merchant refund shop.toml {market.json('wallet', 'orders')[0]['order']} --ref late")
    assert market.balance() == "69.75"

    code = run("bank voucher bank.toml 5").stdout
    assert "Together: 5.00" in run("bank vouchers list bank.toml").stderr
    (market.home / "codes").write_text(code)
    run("bank vouchers cancel bank.toml --file codes")
    assert "cancelled" in run(f"wallet redeem {code}", exits=1).stderr
    run("bank audit bank.toml")
