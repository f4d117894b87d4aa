"""Chromium and Firefox behind one interface.

Playwright drives only its own build of Firefox reliably, so Debian's is driven by Marionette.
"""

import contextlib
import json
import os
import socket
import subprocess
import time
from pathlib import Path

from marionette_driver import By, errors
from marionette_driver.marionette import Marionette
from playwright.sync_api import Error as PlaywrightError

from town import free_port, wait_for

# This only ends a test that has failed.
PATIENCE_SECONDS = 60
WIDTH, HEIGHT = 1280, 900
# On its way from one site to another, Firefox holds an empty page for a moment.
LOADED = "location.href != 'about:blank' && document.readyState == 'complete'"
# System access is for clearing the cookies and caches between tests.
FIREFOX = "firefox-esr --headless --no-remote --marionette --remote-allow-system-access"


class Browser:
    """What a reader does. A subclass supplies the steps, and the errors of a page that has gone."""

    def wait_until(self, expression, seconds=PATIENCE_SECONDS):
        """Returns the expression's first true value, in whichever page has loaded by then."""
        deadline, failure = time.monotonic() + seconds, None
        while time.monotonic() < deadline:
            try:
                if value := self.evaluate(f"{LOADED} && ({expression})"):
                    return value
            except self.INTERRUPTED as error:
                failure = error
            time.sleep(0.05)
        raise AssertionError(f"never true at {self.url}: {expression}\n{self.text()}") from failure

    def wait_for_text(self, selector, text):
        self.wait_until(f"{element(selector)}?.innerText.includes({json.dumps(text)})")

    def follow(self, selector):
        """Clicks, and waits for another page."""
        self.evaluate("document.documentElement.dataset.left = 'yes'")
        self.click(selector)
        self.wait_until("!document.documentElement.dataset.left")

    def fetch(self, url, **options):
        """The status, headers and text that a script of the page gets, past the browser's cache."""
        request = f"fetch({json.dumps(url)}, {json.dumps({'cache': 'no-store', **options})})"
        answer = "{status: r.status, headers: Object.fromEntries(r.headers), text: await r.text()}"
        return self.evaluate(f"{request}.then(async r => ({answer}))")

    def text(self, selector="body"):
        return self.evaluate(f"{element(selector)}.innerText")

    @property
    def url(self):
        return self.evaluate("location.href")


def element(selector):
    return f"document.querySelector({json.dumps(selector)})"


class Chromium(Browser):
    INTERRUPTED = PlaywrightError

    def __init__(self, chromium):
        viewport = {"width": WIDTH, "height": HEIGHT}
        self.context = chromium.new_context(ignore_https_errors=True, viewport=viewport)
        self.context.set_default_timeout(PATIENCE_SECONDS * 1000)
        self.page = self.context.new_page()
        self.downloads = []
        self.page.on("download", lambda download: self.downloads.append(download))

    def goto(self, url):
        self.page.goto(url)

    def reload(self):
        self.page.reload()

    def evaluate(self, expression):
        return self.page.evaluate(f"async () => ({expression})")

    def click(self, selector):
        self.page.locator(selector).first.click()

    def type(self, selector, text):
        self.page.locator(selector).press_sequentially(text)

    def choose_file(self, selector, file):
        self.page.locator(selector).set_input_files(file)

    def cookies(self):
        return {cookie["name"]: cookie for cookie in self.context.cookies(self.url)}

    def downloaded(self, name):
        """The bytes of a download, once it has ended."""
        while not (named := [it for it in self.downloads if it.suggested_filename == name]):
            self.page.wait_for_event("download")
        return named[0].path().read_bytes()

    @contextlib.contextmanager
    def another_tab(self):
        first = self.page
        with self.context.new_page() as self.page:
            yield
        self.page = first

    def close(self):
        self.context.close()


@contextlib.contextmanager
def running_firefox(home):
    """Starts Firefox with its profile in `home`, and yields a session with it."""
    port = free_port()
    with contextlib.ExitStack() as stack:
        # Firefox sends all but loopback to its proxy, and this one refuses every connection.
        dead_end = stack.enter_context(socket.socket())
        dead_end.bind(("127.0.0.1", 0))
        preferences = {
            "browser.download.dir": str(home),
            "browser.download.folderList": 2,
            "marionette.port": port,
            "network.dns.disablePrefetch": True,
            "network.proxy.allow_bypass": False,
            "network.proxy.failover_direct": False,
            "network.proxy.http": "127.0.0.1",
            "network.proxy.http_port": dead_end.getsockname()[1],
            "network.proxy.ssl": "127.0.0.1",
            "network.proxy.ssl_port": dead_end.getsockname()[1],
            "network.proxy.type": 1,
            "network.trr.mode": 5,
        }
        with open(home / "user.js", "w") as file:
            for name, value in preferences.items():
                print(f'user_pref("{name}", {json.dumps(value)});', file=file)

        log = stack.enter_context(open(home / "firefox.log", "wb"))
        environment = os.environ | {"HOME": str(home)}
        command = [*FIREFOX.split(), "--profile", home]
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        stack.callback(process.wait)
        stack.callback(process.terminate)

        marionette = Marionette(port=port)
        stack.callback(marionette.cleanup)
        marionette.start_session({"acceptInsecureCerts": True})
        marionette.timeout.page_load = marionette.timeout.script = PATIENCE_SECONDS
        marionette.set_window_rect(width=WIDTH, height=HEIGHT)
        yield marionette


class Firefox(Browser):
    INTERRUPTED = errors.MarionetteException

    def __init__(self, marionette):
        self.marionette = marionette

    def goto(self, url):
        self.marionette.navigate(url)

    def reload(self):
        self.marionette.refresh()

    def evaluate(self, expression):
        return self.marionette.execute_script(f"return ({expression})", sandbox=None)

    def click(self, selector):
        self.marionette.find_element(By.CSS_SELECTOR, selector).click()

    def type(self, selector, text):
        self.marionette.find_element(By.CSS_SELECTOR, selector).send_keys(text)

    def choose_file(self, selector, file):
        self.type(selector, str(file))

    def cookies(self):
        return {cookie["name"]: cookie for cookie in self.marionette.get_cookies()}

    def downloaded(self, name):
        """The bytes of a download, once it has ended. The file is then deleted."""
        file = Path(self.marionette.session_capabilities["moz:profile"], name)
        # An empty file holds the name until the whole one takes its place.
        wait_for(lambda: file.exists() and file.stat().st_size, f"Firefox saves {name}")
        contents = file.read_bytes()
        file.unlink()
        return contents

    @contextlib.contextmanager
    def another_tab(self):
        first = self.marionette.current_window_handle
        self.marionette.switch_to_window(self.marionette.open("tab")["handle"])
        try:
            yield
        finally:
            self.marionette.close()
            self.marionette.switch_to_window(first)

    def close(self):
        """Leaves nothing for the next test, which is quicker than starting Firefox again."""
        self.goto("about:blank")
        with self.marionette.using_context("chrome"):
            self.marionette.execute_async_script(
                "Services.clearData.deleteData("
                "Ci.nsIClearDataService.CLEAR_COOKIES | Ci.nsIClearDataService.CLEAR_ALL_CACHES,"
                "arguments[0])"
            )
