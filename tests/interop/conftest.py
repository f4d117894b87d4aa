"""A town, headless browsers and a hostile site."""

import http.server
import shutil
import threading
from contextlib import closing

import pytest
from playwright.sync_api import sync_playwright

from browsers import Chromium, Firefox, running_firefox
from town import Town

ONLY_LOOPBACK = (
    "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, "
    "EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.1"
)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    f"--host-resolver-rules={ONLY_LOOPBACK}",
]


@pytest.fixture
def town(tmp_path):
    town = Town(tmp_path)
    yield town
    town.close()


@pytest.fixture(scope="session")
def launch():
    executable = shutil.which("chromium")
    assert executable, "chromium is not on the PATH"
    with sync_playwright() as playwright:
        yield lambda *more: playwright.chromium.launch(
            executable_path=executable, args=[*QUIET, *more]
        )


@pytest.fixture(scope="session")
def chromium(launch):
    browser = launch()
    yield browser
    browser.close()


@pytest.fixture(scope="session")
def firefox(tmp_path_factory):
    with running_firefox(tmp_path_factory.mktemp("firefox")) as marionette:
        yield marionette


def open_browser(request, name):
    driver = {"chromium": Chromium, "firefox": Firefox}[name]
    return closing(driver(request.getfixturevalue(name)))


@pytest.fixture(params=["chromium", "firefox"])
def browser(request):
    with open_browser(request, request.param) as browser:
        yield browser


@pytest.fixture
def other_browser(request, browser):
    name = "firefox" if isinstance(browser, Chromium) else "chromium"
    with open_browser(request, name) as other:
        yield other


@pytest.fixture
def hostile():
    """Puts a page on a site of the attacker's, under any host name, and returns its URL."""
    pages = {}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(pages.get(self.path, "").encode())

        def log_message(self, *_):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.05,)).start()

    def publish(html, host="evil.localhost"):
        path = f"/{len(pages)}"
        pages[path] = f"<!doctype html><body>{html}"
        return f"http://{host}:{server.server_port}{path}"

    yield publish
    server.shutdown()
    server.server_close()
