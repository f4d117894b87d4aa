"""The Payment scheme, through the pympp client and the plug-in."""

import asyncio
import dataclasses
import http.server
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import obol_mpp
import pytest
from mpp import Challenge, Credential, Receipt
from mpp.errors import PaymentOutcomeUnknownError

PAPER, CALL = "/papers/a.txt", "/calls/a.txt"


class Loopback(httpx.AsyncHTTPTransport):
    """Resolves *.localhost, and lets a test see or replace the answer to each proof."""

    def __init__(self, instead=None):
        super().__init__()
        self.proofs = []
        self.instead = instead

    async def handle_async_request(self, request):
        if "authorization" in request.headers:
            self.proofs.append(request.headers["authorization"])
            if self.instead:
                return self.instead()
        url = request.url.copy_with(host="127.0.0.1")
        local = httpx.Request(request.method, url, headers=request.headers, content=request.content)
        return await super().handle_async_request(local)


@pytest.fixture
def token(market):
    market.proxy()
    limits = ("--per-item", "0.50", "--per-day", "0.51")
    return market.obol("wallet", "token", "add", "agent", *limits).stdout.strip()


def fetch(town, token, path, *, inner=None, max_price="1", count=1, server="shop", body=None):
    async def run():
        port = town.port("proxy")
        paying = obol_mpp.transport(
            token, max_price=max_price, wallet_port=port, inner=inner or Loopback()
        )
        async with httpx.AsyncClient(transport=paying) as client:
            method, url = "POST" if body else "GET", town.url(server, path)
            return await asyncio.gather(
                *(client.request(method, url, json=body) for _ in range(count))
            )

    # Playwright keeps a loop running on this thread.
    with ThreadPoolExecutor(1) as thread:
        responses = thread.submit(asyncio.run, run()).result()
    return responses if count > 1 else responses[0]


def plain(town, path, authorization=None):
    headers = {"Authorization": authorization} if authorization else {}
    return httpx.get(
        f"http://127.0.0.1:{town.port('shop')}{path}", headers=headers, trust_env=False
    )


def challenge_for(town, path):
    return Challenge.from_www_authenticate(plain(town, path).headers["www-authenticate"])


def buy(town, token, path, challenge):
    """A credential, by the wallet's API alone."""
    wish = {"url": town.url("shop", path), "max_price": "1", "challenge": challenge.id}
    url, headers = (
        f"http://127.0.0.1:{town.port('proxy')}/api/v1/buy",
        {"Authorization": f"Bearer {token}"},
    )
    proof = httpx.post(url, json=wish, headers=headers, trust_env=False).json()["proof"]
    return Credential(challenge=challenge.to_echo(), payload={"proof": proof})


def problem(response):
    assert response.headers["content-type"] == "application/problem+json"
    assert response.headers["cache-control"] == "no-store"
    assert ("www-authenticate" in response.headers) == (response.status_code == 402)
    assert response.json()["status"] == response.status_code
    return response.status_code, response.json()["type"].rsplit("/", 1)[-1]


def test_the_challenge_gives_cents_rounded_up_and_the_exact_price(market):
    assert problem(plain(market, CALL)) == (402, "payment-required")
    challenge = challenge_for(market, CALL)
    assert (challenge.method, challenge.intent, challenge.realm) == (
        "obol",
        "charge",
        "shop.localhost",
    )
    assert (challenge.request["amount"], challenge.request["currency"]) == ("1", "usd")
    assert challenge.request["methodDetails"]["price"] == "0.0025"
    assert challenge_for(market, PAPER).request["amount"] == "50"


def test_pympp_pays_once_and_gets_the_goods_and_a_receipt(market, token):
    response = fetch(market, token, PAPER)
    assert (response.status_code, response.text) == (200, "the goods in papers")
    receipt = Receipt.from_payment_receipt(response.headers["payment-receipt"])
    [order] = market.json("wallet", "orders")
    assert (receipt.status, receipt.method, receipt.reference) == (
        "success",
        "obol",
        order["order"],
    )
    again = fetch(market, token, PAPER)
    assert (again.text, again.headers["obol-paid"]) == ("the goods in papers", "0.00")
    assert fetch(market, token, "/free/a.txt").text == "the goods in free"
    assert market.balance() == "9.50"


def test_requests_at_once_each_pay_and_stop_at_the_budget(market, token):
    responses = fetch(market, token, CALL, count=5)
    assert len({response.headers["payment-receipt"] for response in responses}) == 5
    for options, error in [({"max_price": "0.49"}, "not_approved"), ({}, "over_budget")]:
        with pytest.raises(obol_mpp.NotPaidError) as refused:
            fetch(market, token, PAPER, **options)
        assert refused.value.problem["error"] == error
    with pytest.raises(obol_mpp.NotPaidError, match="token"):
        fetch(market, "A" * 43, CALL)
    assert market.balance() == "9.9875"


def test_a_post_reaches_the_upstream_once(market, token):
    posted = []

    class Upstream(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            if self.path == "/echo":
                posted.append(body)
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Upstream) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        market.obol("bank", "open", "bank.toml", "api", "--holder", "api.localhost")
        market.server(
            "api",
            "merchant",
            f'[merchant]\nbank = "{market.url("bank")}"\naccount = "api"\n'
            f'upstream = "http://127.0.0.1:{upstream.server_port}"\n'
            '[[merchant.offer]]\npath = "/echo"\nmethods = ["POST"]\nprice = "0.01"',
        )
        response = fetch(market, token, "/echo", server="api", body={"say": "é"})
        upstream.shutdown()
    assert response.json() == {"say": "é"} and "payment-receipt" in response.headers
    assert (len(posted), market.balance()) == (1, "9.99")


def test_a_merchant_cannot_withhold_the_goods_or_be_paid_twice(market, token):
    def vanish():
        raise httpx.ConnectError("gone")

    demand = plain(market, CALL)
    for answer in (vanish, lambda: httpx.Response(402, headers=demand.headers)):
        merchant = Loopback(instead=answer)
        response = fetch(market, token, CALL, inner=merchant)
        assert (response.status_code, response.text) == (200, "the goods in calls")
        assert len(merchant.proofs) == 1 and "payment-receipt" not in response.headers
    assert market.balance() == "9.995"


def test_an_unknown_outcome_is_an_error_of_its_own_and_never_a_402(market, token):
    fetch(market, token, CALL)
    market.kill("bank")
    with pytest.raises(PaymentOutcomeUnknownError):
        fetch(market, token, PAPER)
    market.start("bank")
    assert fetch(market, token, PAPER).text == "the goods in papers"
    assert market.balance() == "9.4975"


def test_a_proof_counts_once_for_its_own_challenge_and_item(market, token):
    def show(credential, path=CALL):
        return plain(market, path, credential.to_authorization())

    def paid(challenge=None):
        return buy(market, token, CALL, challenge or challenge_for(market, CALL))

    first = challenge_for(market, CALL)
    credential = paid(first)
    assert show(credential).text == "the goods in calls"
    assert problem(show(credential)) == (409, "invalid-challenge")
    assert problem(show(paid(first))) == (409, "invalid-challenge")

    assert problem(show(paid(challenge_for(market, PAPER)), PAPER)) == (402, "verification-failed")
    swapped = dataclasses.replace(paid(), challenge=challenge_for(market, CALL).to_echo())
    assert problem(show(swapped)) == (402, "verification-failed")
    prolonged = dataclasses.replace(challenge_for(market, CALL), expires="2999-01-01T00:00:00Z")
    assert problem(show(paid(prolonged))) == (409, "invalid-challenge")

    credential = paid()
    proof = credential.payload["proof"]
    altered = proof[:-9] + ("B" if proof[-9] == "A" else "A") + proof[-8:]
    forged = dataclasses.replace(credential, payload={"proof": altered})
    assert problem(show(forged)) == (402, "verification-failed")
    assert problem(plain(market, CALL, "Payment junk")) == (402, "malformed-credential")
    other = dataclasses.replace(credential.challenge, method="tempo")
    assert problem(show(dataclasses.replace(credential, challenge=other))) == (
        400,
        "method-unsupported",
    )
    assert show(credential).status_code == 200
