"""A real wallet, with its own disk: its purchases' latency and memory, and its passes."""

import contextlib
import filecmp
import http.client
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial

import primitives
from browser import Browser
from figures import Plan, say, show
from measure import (
    MeasurementError,
    free_port,
    output_of,
    peak_resident_mib,
    running,
    wait_for_port,
)
from peers.postgres import Postgres
from town import LOAD, OBOL, PRICE, Server, Town, open_town, scratch

WARM_UP = 20
PURCHASES_PER_ROUND = 400


class Proxy:
    """A wallet's proxy, as a program with a token uses it."""

    def __init__(self, town: Town, port: int, pid: int) -> None:
        self.town, self.port, self.pid = town, port, pid
        caps = ["--per-item", "1", "--per-day", "100000"]
        said = town.obol("wallet", "token", "add", "bench", *caps)
        self.token = max(said.split(), key=len)

    def connect(self) -> contextlib.closing[http.client.HTTPConnection]:
        return contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120))

    def buy(
        self, connection: http.client.HTTPConnection, shop: Server, path: str
    ) -> http.client.HTTPResponse:
        headers = {"Host": f"localhost:{self.port}", "Authorization": f"Bearer {self.token}"}
        target = f"/{shop.url.removeprefix('http://')}/priced/{path};CR_P"
        connection.request("GET", target, headers=headers)
        reply = connection.getresponse()
        if (reply.status, reply.getheader("Obol-Paid")) != (200, str(PRICE)):
            raise MeasurementError(f"the proxy did not pay: {reply.status} {reply.read(500)!r}")
        return reply


def latency(plan: Plan) -> None:
    say("Time for a warm paid purchase of 1 KiB through the proxy, showing one membership")
    with scratch() as folder, Postgres(folder) as postgres, contextlib.ExitStack() as stack:
        settings = {
            "SQLite": ("bank.db", ""),
            "SQLite, cache off": ("bank.db", "max_cached_credentials = 0\n"),
            "PostgreSQL": (postgres.new_database("bank"), ""),
        }
        sides: dict[str, Callable[[], list[float]]] = {}
        for name, (database, limits) in settings.items():
            town = stack.enter_context(open_town(database=database))
            shop = town.open_shop(limits=limits)
            _open_wallet(town, shop)
            sides[name] = partial(_time_purchases, stack.enter_context(_proxy(town)), shop)
        for name, rounds in plan.alternate(sides).items():
            percentiles = [statistics.quantiles(times, n=100) for times in rounds]
            show(f"{name}: p50", [each[49] for each in percentiles], "ms")
            show(f"{name}: p99", [each[98] for each in percentiles], "ms")
    primitives.show_sync_time()


def memory(_: Plan) -> None:
    say("Peak resident memory while buying 1 GiB")
    with open_town() as town:
        shop, goods = town.open_shop(), town.stock("priced/1g.bin", 1 << 30)
        _open_wallet(town, shop)
        get = ["get", f"{shop.url}/priced/1g.bin", "--max-price", str(PRICE), "-o", "bought"]
        timed = ["/usr/bin/time", "--format=%M", "--output=peak", OBOL, "--wallet", "wallet"]
        output_of([str(word) for word in timed + get], cwd=town.home, timeout=600)
        if not filecmp.cmp(goods, town.home / "bought", shallow=False):
            raise MeasurementError("obol get wrote other goods")
        show("obol get", [int((town.home / "peak").read_text()) / 1024], "MiB")

        with _proxy(town) as proxy, proxy.connect() as connection, goods.open("rb") as expected:
            reply = proxy.buy(connection, shop, "1g.bin")
            for piece in iter(partial(expected.read, 1 << 20), b""):
                if reply.read(len(piece)) != piece:
                    raise MeasurementError("the proxy gave other goods")
            show("obol proxy", [peak_resident_mib(proxy.pid)], "MiB")
        show("merchant", [peak_resident_mib(shop.pid)], "MiB")


def browser_with_pass(town: Town, shop: Server, url: str, goods: bytes) -> Browser:
    """Alice's browser, once her wallet has shown her membership and opened that licensed page."""
    _open_wallet(town, shop)
    browser = Browser()
    if (status := browser.fetch(url).status) != 402:
        raise MeasurementError(f"the site gave {status} to a browser with no pass")
    with _proxy(town) as proxy:
        origin = f"http://localhost:{proxy.port}"
        browser.fetch(f"{origin}/")  # It has made its secret by the time that it answers.
        secret = (town.home / "wallet/proxy.secret").read_text().strip()
        browser.fetch(f"{origin}/wallet/unlock?secret={secret}")
        page = browser.click_through(f"{origin}/{url.removeprefix('http://')};CR_P")
    if (page.url, page.status, page.body) != (url, 200, goods):
        raise MeasurementError(f"the wallet led to {page.url}: {page.status} {page.body[-500:]!r}")
    if town.balance(shop.name):
        raise MeasurementError("the page was bought, and not opened by the licence")
    return browser


def _time_purchases(proxy: Proxy, shop: Server) -> list[float]:
    expected, times = (proxy.town.home / "goods/priced/1k.bin").read_bytes(), []
    lookups = _credential_lookups(shop)
    with proxy.connect() as connection:
        for _ in range(WARM_UP + PURCHASES_PER_ROUND):
            began = time.perf_counter()
            goods = proxy.buy(connection, shop, "1k.bin").read()
            times.append((time.perf_counter() - began) * 1000)
            if goods != expected:
                raise MeasurementError("the proxy gave other goods")
    if _credential_lookups(shop) - lookups != len(times):
        raise MeasurementError("the membership was not shown with every purchase")
    return times[WARM_UP:]


def _credential_lookups(shop: Server) -> float:
    return sum(shop.metric(f"credential_cache_{kind}_total") for kind in ("hits", "misses"))


def _open_wallet(town: Town, shop: Server) -> None:
    """Alice's, with a membership that she shows to the shop."""
    issuer = town.open_issuer()
    town.obol("issuer", "add", f"{issuer.name}.toml", "alice@example.org", "--group", "student")
    town.certify("person", "alice@example.org", "alice")
    identity = ["--cert", "alice.pem", "--key", "alice.key", "--trust", "ca/anchor.pem"]
    town.obol("wallet", "init", *identity, "--bank", town.bank.url, "--account", "alice")
    town.obol("wallet", "associate", shop.url, "--issuer", issuer.url, "--group", "student")


@contextlib.contextmanager
def _proxy(town: Town) -> Iterator[Proxy]:
    port = free_port()
    command = [str(OBOL), "--wallet", "wallet", "proxy", "--port", str(port)]
    with running(command, cwd=town.home, log=town.home / "proxy.log") as process:
        wait_for_port(port, process)
        yield Proxy(town, port, process.pid)


def cards(plan: Plan) -> None:
    say("Matching 1,000 cards against 100 alternatives, under a local policy")

    def match(issuers: int) -> float:
        return float(output_of([LOAD, "cards", f"--issuers={issuers}"]))

    sides = {
        "each card near 10 of them": lambda: match(100),
        "each card near all of them": lambda: match(10),
    }
    plan.measure("ms", sides)


def convert(plan: Plan) -> None:
    say("Time for obol passport convert")
    with contextlib.ExitStack() as stack:
        plan.measure("ms", {f"{count:,} items": _converter(stack, count) for count in (10, 10_000)})


def _converter(stack: contextlib.ExitStack, items: int) -> Callable[[], float]:
    town = stack.enter_context(open_town())
    shop = town.open_shop()
    _open_wallet(town, shop)
    with _proxy(town) as proxy, proxy.connect() as connection:
        for _ in range(items):
            proxy.buy(connection, shop, "1k.bin").read()
    serve = [str(OBOL), "serve", "ca/authority.toml"]
    authority = stack.enter_context(running(serve, cwd=town.home, log=town.home / "ca.log"))
    wait_for_port(town.authority_port, authority)
    (town.home / "password").write_text("a long password")
    (passport,) = (town.home / "wallet/passports").iterdir()
    bound_to_machine = passport.read_bytes()

    def once() -> float:
        passport.write_bytes(bound_to_machine)
        began = time.perf_counter()
        town.obol(
            "passport", "convert", "--authority", town.authority, "--password-file", "password"
        )
        return (time.perf_counter() - began) * 1000

    return once
