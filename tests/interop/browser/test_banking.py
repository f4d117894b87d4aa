"""The pages on which she deals with her bank."""

from test_pages import inspect


def test_a_purchase_is_disputed_from_its_receipt_and_a_voucher_is_asked_for(scene):
    page = scene.page
    scene.introduce()
    scene.buy(scene.link("/papers/tides.txt"))
    cap = ("--holder", "alice@example.org", "--cap", "5")
    scene.town.obol("bank", "share", "bank.toml", "alice", *cap)
    page.goto(f"{scene.wallet}/wallet/money")
    inspect(page, "money-capped")
    page.get_by_label("Voucher code").fill("0" * 24)
    page.get_by_role("button", name="Redeem").click()
    page.get_by_text("no voucher with this code").wait_for()

    page.goto(f"{scene.wallet}/wallet/orders")
    page.get_by_role("link", name="tides.txt").click()
    page.get_by_text("Dispute this purchase").click()
    page.get_by_label("What is wrong").fill("the tables are missing")
    inspect(page, "dispute")
    page.get_by_role("button", name="Send to the bank").click()
    page.get_by_text("nothing was refunded").wait_for()
    inspect(page, "disputed")
