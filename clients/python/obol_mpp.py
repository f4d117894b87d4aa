"""The obol method for the pympp client. It pays through a running wallet, within a token's budget.

The wallet makes an ordinary purchase, so it holds the ciphertext before it pays, and the goods come
from its library. The merchant is then shown the proof, for its Payment-Receipt.
"""

import contextlib
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import httpx
from mpp import Challenge, Credential
from mpp.client.transport import PaymentTransport
from mpp.errors import PaymentError, PaymentOutcomeUnknownError
from mpp.methods import Method
from mpp.runtime import ClientMethod, CredentialParams
from pydantic import BaseModel

__all__ = ["NotPaidError", "transport"]


class NotPaidError(PaymentError):
    """The wallet did not buy, and nothing was charged. `problem` is its answer."""

    def __init__(self, problem: dict[str, Any]) -> None:
        self.problem = problem
        super().__init__(f"{problem['title']}: {problem['detail']}")


def transport(
    token: str,
    *,
    max_price: str,
    wallet_port: int = 8887,
    inner: httpx.AsyncBaseTransport | None = None,
    **options: Any,
) -> PaymentTransport:
    """A transport for httpx that pays up to `max_price`, a decimal such as "0.05", for a request.

    `token` is from `obol wallet token add`. Other options go to `PaymentTransport`.
    """
    buyer = _Buyer(token, max_price, wallet_port, inner or httpx.AsyncHTTPTransport())
    method = Method(name="obol", intent="charge", request_model=_Request, payload_model=_Payload)
    paying = ClientMethod(method=method, create_credential=buyer.create_credential)
    return PaymentTransport(methods=[paying], inner=buyer, **options)


class _Request(BaseModel):
    amount: str
    currency: str


class _Payload(BaseModel):
    proof: str


@dataclass
class _Exchange:
    request: httpx.Request
    purchase: dict[str, Any] | None = None


# pympp tells a method only the challenge, so each task keeps the request that drew it.
_exchange: ContextVar[_Exchange] = ContextVar("obol_exchange")


class _Buyer(httpx.AsyncBaseTransport):
    def __init__(
        self, token: str, max_price: str, wallet_port: int, merchants: httpx.AsyncBaseTransport
    ) -> None:
        self._token = token
        self._max_price = max_price
        self._merchants = merchants
        # A large download takes as long as it takes, and the wallet has time limits of its own.
        self._wallet = httpx.AsyncClient(
            base_url=f"http://127.0.0.1:{wallet_port}", timeout=None, trust_env=False
        )

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        earlier = _exchange.get(None)
        is_retry = request.headers.get("authorization", "").startswith("Payment ")
        if is_retry and earlier and earlier.purchase and earlier.request.url == request.url:
            purchase, earlier.purchase = earlier.purchase, None
            return await self._deliver(request, purchase)
        _exchange.set(_Exchange(request))
        return await self._merchants.handle_async_request(request)

    async def aclose(self) -> None:
        await self._wallet.aclose()
        await self._merchants.aclose()

    async def create_credential(self, params: CredentialParams) -> str:
        exchange, challenge = _exchange.get(), params.challenge
        purchase = exchange.purchase = await self._buy(exchange.request, challenge)
        payload = {"proof": purchase["proof"] or ""}
        return Credential(challenge=challenge.to_echo(), payload=payload).to_authorization()

    async def _buy(self, request: httpx.Request, challenge: Challenge) -> dict[str, Any]:
        if request.method not in ("GET", "POST"):
            raise PaymentError(f"Obol pays for GET and POST, not {request.method}")
        # What was asked for is bought, whatever the challenge names.
        wish = {"url": str(request.url), "max_price": self._max_price, "challenge": challenge.id}
        if request.method == "POST":
            try:
                wish["body"] = request.content.decode()
            except UnicodeDecodeError as cause:
                raise PaymentError("the wallet's API takes only a body in UTF-8") from cause
            wish["content_type"] = request.headers.get("content-type", "application/json")
        try:
            headers = {"Authorization": f"Bearer {self._token}"}
            response = await self._wallet.post("/api/v1/buy", json=wish, headers=headers)
            answer: dict[str, Any] = response.json()
        except httpx.ConnectError as cause:
            raise PaymentError("the wallet is not running; start it with obol proxy") from cause
        except (httpx.HTTPError, ValueError) as cause:
            raise PaymentOutcomeUnknownError(challenge, cause, request=request) from cause
        if response.is_success:
            return answer
        if answer.get("charged") == "no":
            raise NotPaidError(answer)
        raise PaymentOutcomeUnknownError(challenge, RuntimeError(answer), request=request)

    async def _deliver(self, retry: httpx.Request, purchase: dict[str, Any]) -> httpx.Response:
        """The goods are already the buyer's, so nothing that the merchant says can withhold them."""
        headers = {"Obol-Paid": purchase["paid"]}
        if purchase["proof"]:
            with contextlib.suppress(httpx.TransportError):
                headers |= await self._show_proof(retry)
        url = httpx.URL(purchase["goods_url"])
        fetch = self._wallet.build_request(
            "GET", url.copy_with(host="127.0.0.1"), headers={"Host": url.netloc.decode()}
        )
        goods = await self._wallet.send(fetch, stream=True)
        goods.headers.update(headers)
        return httpx.Response(goods.status_code, headers=goods.headers, stream=goods.stream)

    async def _show_proof(self, retry: httpx.Request) -> dict[str, str]:
        headers = {"Authorization": retry.headers["authorization"], "Prefer": "return=minimal"}
        proof = httpx.Request(retry.method, retry.url, headers=headers, extensions=retry.extensions)
        answer = await self._merchants.handle_async_request(proof)
        await answer.aclose()
        receipt = answer.headers.get("payment-receipt")
        return {"Payment-Receipt": receipt} if receipt and answer.is_success else {}
