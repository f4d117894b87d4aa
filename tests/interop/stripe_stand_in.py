"""A stand-in for the parts of Stripe that the bank uses, on loopback.

Stripe's own library signs its webhooks. It sends none unasked, so a test decides which are lost,
repeated or late.
"""

import http.client
import http.server
import itertools
import json
import threading
import time
from urllib.parse import parse_qs, urlsplit

from stripe import WebhookSignature

KEY = "sk_test_standin"
WEBHOOK_SECRET = "whsec_standin"
# Far fewer than Stripe's hundred, so that short lists have several pages.
PAGE_SIZE = 2
PAYMENT_PAGE = """<!doctype html><title>Stand-in</title>
<form method="post"><button id="next">Pay</button></form><a href="{cancel_url}">Cancel</a>"""


def sign(body: str, secret: str = WEBHOOK_SECRET, age_seconds: int = 0) -> str:
    signed = int(time.time()) - age_seconds
    tag = WebhookSignature._compute_signature(f"{signed}.{body}", secret)
    header = f"t={signed},v1={'0' * 64},v1={tag}"
    assert WebhookSignature.verify_header(body, header, secret)
    return header


class StripeStandIn:
    def __init__(self, town):
        self.town = town
        self.key = KEY
        self.numbers = itertools.count(1)
        self.lock = threading.RLock()
        self.sessions = {}
        self.payments = {}
        self.lists = {"refunds": [], "disputes": [], "events": []}
        self.by_idempotency_key = {}
        # Set by a test: the status of every answer, or that a new session's answer is lost.
        self.outage = None
        self.loses_answers = False
        self.server = Server(("127.0.0.1", 0), Handler)
        self.server.stand_in = self
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.05,)).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def section(self, least="5", most="100", check_seconds=86400):
        """The bank's settings for it."""
        (self.town.home / "stripe.key").write_text(f"{KEY}\n")
        (self.town.home / "stripe.webhook").write_text(f"{WEBHOOK_SECRET}\n")
        return (
            '[bank.stripe]\nsecret_key_file = "stripe.key"\n'
            f'webhook_secret_file = "stripe.webhook"\napi = "{self.url}"\n'
            f'min_amount = "{least}"\nmax_amount = "{most}"\ncheck_seconds = {check_seconds}\n'
        )

    def pay(self, session, status="succeeded"):
        """Completes a session, or settles its delayed payment. Returns the event."""
        with self.lock:
            payment = session["payment_intent"] or self.new_id("pi")
            self.payments[payment] = {"id": payment, "object": "payment_intent", "status": status}
            paid = "paid" if status == "succeeded" else "unpaid"
            session.update(status="complete", payment_status=paid, payment_intent=payment, url=None)
            return self.event("checkout.session.completed", session)

    def refund(self, session, amount, status="succeeded"):
        return self.claim("refund", "refund.created", session, amount, status)

    def dispute(self, session, amount, status="needs_response"):
        return self.claim("dispute", "charge.dispute.created", session, amount, status)

    def claim(self, kind, event_type, session, amount, status):
        with self.lock:
            claim = {"id": self.new_id(kind[:2]), "object": kind, "amount": amount}
            claim |= {name: session[name] for name in ["currency", "payment_intent"]}
            claim["status"] = status
            self.lists[f"{kind}s"].append(claim)
            return self.event(event_type, claim)

    def change(self, event, status):
        """Gives a new status to the refund or dispute of an earlier event."""
        with self.lock:
            was = event["data"]["object"]
            [claim] = [it for it in self.lists[f"{was['object']}s"] if it["id"] == was["id"]]
            claim["status"] = status
            return self.event(event["type"].replace("created", "updated"), claim)

    def event(self, event_type, subject):
        event = {"id": self.new_id("evt"), "object": "event", "type": event_type}
        event |= {"created": int(time.time()), "livemode": False, "data": {"object": dict(subject)}}
        self.lists["events"].append(event)
        return event

    def send(self, *events):
        for event in events:
            body = json.dumps(event, indent=2)
            assert self.post_webhook(body, sign(body)) == 200

    def post_webhook(self, body, signature):
        connection = http.client.HTTPConnection("127.0.0.1", self.town.port("bank"), timeout=120)
        try:
            connection.request("POST", "/stripe/webhook", body, {"Stripe-Signature": signature})
            return connection.getresponse().status
        finally:
            connection.close()

    def new_id(self, prefix):
        return f"{prefix}_{next(self.numbers)}"

    def create_session(self, form, idempotency_key):
        if idempotency_key not in self.by_idempotency_key:
            name = self.new_id("cs_test")
            self.sessions[name] = {
                "id": name,
                "object": "checkout.session",
                "livemode": False,
                "status": "open",
                "payment_status": "unpaid",
                "payment_intent": None,
                "amount_total": int(form["line_items[0][price_data][unit_amount]"]),
                "currency": form["line_items[0][price_data][currency]"],
                "url": f"{self.url}/pay/{name}#fragment",
                **{it: form[it] for it in ["client_reference_id", "success_url", "cancel_url"]},
            }
            self.by_idempotency_key[idempotency_key] = (form, dict(self.sessions[name]))
        first_form, answer = self.by_idempotency_key[idempotency_key]
        if form != first_form:
            return 400, {"error": {"type": "idempotency_error", "message": "other parameters"}}
        return 200, answer

    def read(self, path, query):
        name = path.rsplit("/", 1)[1]
        if name in self.sessions:
            session = dict(self.sessions[name])
            if query.get("expand[]") == ["payment_intent"]:
                session["payment_intent"] = self.payments.get(session["payment_intent"])
            return 200, session
        if name not in self.lists:
            return 404, {"error": {"message": f"No such object: {name}"}}
        found = self.lists[name][::-1]
        for parameter in {"payment_intent", "types[]"} & query.keys():
            found = [it for it in found if it[parameter.removesuffix("s[]")] in query[parameter]]
        for since in query.get("created[gte]", []):
            found = [it for it in found if it["created"] >= int(since)]
        for after in query.get("starting_after", []):
            found = found[[it["id"] for it in found].index(after) + 1 :]
        return 200, {
            "object": "list",
            "data": found[:PAGE_SIZE],
            "has_more": len(found) > PAGE_SIZE,
        }


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        stripe = self.server.stand_in
        url = urlsplit(self.path)
        if url.path.startswith("/pay/"):
            session = stripe.sessions[url.path.removeprefix("/pay/")]
            self.answer(200, PAYMENT_PAGE.format(**session), {"Content-Type": "text/html"})
        else:
            self.answer_api(lambda: stripe.read(url.path, parse_qs(url.query)))

    def do_POST(self):
        stripe = self.server.stand_in
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path.startswith("/pay/"):
            session = stripe.sessions[self.path.removeprefix("/pay/")]
            stripe.pay(session)
            self.answer(303, "", {"Location": session["success_url"]})
            return
        assert self.path == "/v1/checkout/sessions"
        form = {name: value for name, [value] in parse_qs(body).items()}
        self.answer_api(lambda: stripe.create_session(form, self.headers["Idempotency-Key"]))

    def answer_api(self, work):
        stripe = self.server.stand_in
        with stripe.lock:
            if self.headers["Authorization"] != f"Bearer {stripe.key}":
                status, answer = 401, {"error": {"message": "Invalid API Key provided"}}
            elif stripe.outage:
                status, answer = stripe.outage, {"error": {"message": "out of order"}}
            else:
                status, answer = work()
            text = json.dumps(answer)
        if not (stripe.loses_answers and self.command == "POST"):
            self.answer(status, text, {"Content-Type": "application/json"})

    def answer(self, status, text, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(text.encode())}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
