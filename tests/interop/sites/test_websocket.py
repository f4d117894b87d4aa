"""A WebSocket under a licence."""

import contextlib
import threading

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

# The socket never falls silent, so no timeout can be what closes it.
PAGE = """<!doctype html><title>Radio</title><p id="state">connecting</p><p id="heard"></p>
<script>
const socket = new WebSocket("%s", "radio");
socket.onopen = () => {
  state.innerText = `open for ${socket.protocol}`;
  setInterval(() => socket.readyState == WebSocket.OPEN && socket.send("over"), 100);
};
socket.onmessage = event => heard.innerText = event.data;
socket.onclose = () => state.innerText = "closed";
</script>"""


@pytest.fixture
def callers(publisher, browser):
    """The browser has an open socket. Returns the origin of each handshake that the server saw."""
    origins = []

    def page_or_handshake(connection, request):
        if request.path == "/socket":
            origins.append(request.headers["Origin"])
            return None
        response = connection.respond(200, PAGE % "/socket")
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = "text/html"
        return response

    def answer(socket):
        with contextlib.suppress(ConnectionClosed):
            for message in socket:
                socket.send(f"{socket.request.headers['Obol-Buyer']} said {message}")

    options = {"process_request": page_or_handshake, "subprotocols": ["radio"]}
    with serve(answer, "127.0.0.1", 0, **options) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        publisher.license(upstream=server.socket.getsockname()[1])
        publisher.enter(browser, "/")
        browser.wait_for_text("#heard", "alice@example.org said over")
        yield origins


def test_a_websocket_works_until_she_signs_out(publisher, browser, callers):
    assert browser.text("#state") == "open for radio"
    with browser.another_tab():
        publisher.sign_out(browser)
    browser.wait_until("document.querySelector('#state').innerText == 'closed'")


def test_another_origins_websocket_does_not_get_the_pass(publisher, hostile, browser, callers):
    page = PAGE % publisher.url("shop", "/socket").replace("http:", "ws:")
    # Another port of the shop's host is the same site, so there the browser does send the cookie.
    for host in ("evil.localhost", "shop.localhost"):
        browser.goto(hostile(page, host))
        browser.wait_for_text("#state", "closed")
    assert callers == [publisher.url("shop")]
