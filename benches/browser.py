"""Just enough of a browser to be handed a pass: cookies, redirects, and clicking `#next`."""

import contextlib
import http.client
from collections import defaultdict
from dataclasses import dataclass
from html.parser import HTMLParser
from urllib.parse import urlencode, urljoin, urlsplit

from measure import MeasurementError

MAX_STEPS = 30

# What Chromium sends when its user types an address, without the client hints.
HEADERS = {
    "Connection": "keep-alive",
    "Upgrade-Insecure-Requests": "1",
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/140.0.0.0 Safari/537.36",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    "Sec-Fetch-Site": "none",
    "Sec-Fetch-Mode": "navigate",
    "Sec-Fetch-User": "?1",
    "Sec-Fetch-Dest": "document",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-US,en;q=0.9",
}

Fields = list[tuple[str, str]]


@dataclass(frozen=True)
class Page:
    url: str
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Browser:
    """It speaks plain HTTP, and finds every host on loopback."""

    def __init__(self) -> None:
        self.cookies: dict[str | None, dict[str, str]] = defaultdict(dict)

    def headers(self, url: str) -> dict[str, str]:
        """What it sends with a GET of that URL."""
        parts = urlsplit(url)
        headers = {"Host": parts.netloc, **HEADERS}
        if cookies := self.cookies[parts.hostname]:
            headers["Cookie"] = "; ".join(f"{name}={value}" for name, value in cookies.items())
        return headers

    def fetch(self, url: str, form: Fields | None = None) -> Page:
        """One request: a GET, or the POST of a form by a page of the same origin."""
        parts, headers = urlsplit(url), self.headers(url)
        origin = f"http://{parts.netloc}"
        connection = http.client.HTTPConnection("127.0.0.1", parts.port, timeout=30)
        with contextlib.closing(connection):
            if form is None:
                connection.request("GET", url.removeprefix(origin), headers=headers)
            else:
                headers["Origin"] = origin
                headers["Sec-Fetch-Site"] = "same-origin"
                headers["Content-Type"] = "application/x-www-form-urlencoded"
                connection.request("POST", url.removeprefix(origin), urlencode(form), headers)
            reply = connection.getresponse()
            page = Page(url, reply.status, reply.headers, reply.read())
        for line in page.headers.get_all("Set-Cookie", []):
            name, _, value = line.split(";")[0].partition("=")
            self.cookies[parts.hostname][name] = value
        return page

    def click_through(self, url: str) -> Page:
        """Goes on until a page neither moves on by itself nor has a `#next`."""
        page = self.fetch(url)
        for _ in range(MAX_STEPS):
            if not (following := self._step(page)):
                return page
            page = following
        raise MeasurementError(f"{url} led nowhere in {MAX_STEPS} steps; the last was {page.url}")

    def _step(self, page: Page) -> Page | None:
        if location := page.headers["Location"]:
            return self.fetch(urljoin(page.url, location))
        if refresh := page.headers["Refresh"]:
            return self.fetch(urljoin(page.url, refresh.partition("url=")[2]))
        if page.headers.get_content_type() != "text/html":
            return None
        action = _NextAction()
        action.feed(page.body.decode())
        if action.target is None:
            return None
        return self.fetch(urljoin(page.url, action.target), action.form)


class _NextAction(HTMLParser):
    """Finds where `#next` leads and, if it is a button, what its form sends as it stands."""

    def __init__(self) -> None:
        super().__init__()
        self.target: str | None = None
        self.form: Fields | None = None
        self._action = ""
        self._fields: Fields = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name: value or "" for name, value in attrs}
        is_next = attributes.get("id") == "next"
        is_input_sent = attributes.get("type") == "hidden" or "checked" in attributes
        if tag == "form":
            self._action, self._fields = attributes.get("action", ""), []
        if "name" in attributes and (is_input_sent or is_next):
            self._fields.append((attributes["name"], attributes.get("value", "")))
        if is_next and tag == "a":
            self.target = attributes["href"]
        elif is_next:
            self.target, self.form = self._action, self._fields
