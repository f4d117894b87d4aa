"""Bounds that nodes keep together."""

import http.server
import threading

from market import BANK, OFFERS


def test_free_orders_are_counted_across_nodes(market):
    free = '[[merchant.offer]]\npath = "/goods/**"\nprice = "0"\nreceipt = true\n'
    market.open(bank=BANK + "max_free_orders = 3", offers=free).buy()
    # A count of tomorrow's holds even if this test runs across midnight.
    market.sql("bank", "UPDATE free_orders SET day = day + 1")
    market.buy()
    market.buy()
    code, said = market.get(market.new_item())
    assert code != 0 and "max_free_orders" in said
    assert "open" not in market.states()
    assert market.sql("bank", "SELECT kept FROM free_orders") == "3"


def test_posts_that_the_upstream_fails_are_not_counted(market):
    statuses = [503, 503, 503, 200]

    class Upstream(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response_only(statuses.pop(0) if self.path == "/goods/job" else 200)
            self.send_header("Content-Length", "4")
            self.end_headers()
            self.wfile.write(b"done")

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Upstream) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        stock = f'upstream = "http://127.0.0.1:{upstream.server_port}"\nmax_unpaid = 1'
        market.open(stock=stock, offers=OFFERS + 'methods = ["POST"]')
        post = f"get {market.url('shop', '/goods/job')} --data work --max-price 1"
        for _ in range(3):
            assert "503" in market.run(post, exits=1).stderr
        assert market.run(post).stdout == "done"
        upstream.shutdown()
