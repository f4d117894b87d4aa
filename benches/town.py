"""An authority, a bank and shops on loopback, set up through the command line."""

import contextlib
import json
import os
import tempfile
import urllib.request
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from measure import MeasurementError, Round, drive, free_port, output_of, running, wait_for_port

PROGRAMS = Path(os.environ["OBOL_PROGRAMS"])
OBOL = PROGRAMS / "obol"
LOAD = PROGRAMS / "obol-load"
PRICE = Decimal("0.01")

BANK = """
[bank]
currency = "USD"
[bank.self_service]
realms = ["example.org"]
starting_balance = "1000000"
"""

FOLDER = 'root = "goods"\n'
SITE = 'upstream = "http://127.0.0.1:{}"\n[merchant.site]\n'

OFFERS = f"""
[[merchant.offer]]
path = "/priced/**"
price = "{PRICE}"
charge = "each"

[[merchant.offer]]
path = "/licensed/**"
price = "1"
"""

SITE_LICENCE = """
[[merchant.offer.member]]
group = "student"
issuer = "issuer{}.localhost"
price = "0"
"""

# All the load comes from one address. The limit is still counted.
LIMITS = "[limits]\nmax_ticket_requests_per_second = 1000000\n"


@dataclass(frozen=True)
class Server:
    name: str
    url: str
    pid: int
    port: int
    metrics_port: int

    def metric(self, name: str) -> float:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.metrics_port}/metrics", timeout=10) as page:
            samples = dict(line.decode().rsplit(" ", 1) for line in page)
        return float(samples[f"obol_{name}"])


class Town:
    """Its servers have the default settings, check a CRL, and log to files."""

    def __init__(self, home: Path, stack: contextlib.ExitStack, key_type: str, tls: bool) -> None:
        self.home, self.stack, self.key_type, self.tls = home, stack, key_type, tls
        self.authority_port = free_port()
        self.authority = f"http://ca.localhost:{self.authority_port}"
        options = ["--realm", "example.org", "--key-type", key_type, "--url", self.authority]
        self.obol("authority", "init", "ca", *options)
        self.stock("priced/1k.bin", 1 << 10)
        self.stock("licensed/1k.bin", 1 << 10)

    def obol(self, *arguments: str, timeout: float = 120) -> str:
        return output_of([OBOL, "--wallet", "wallet", *arguments], cwd=self.home, timeout=timeout)

    def stock(self, path: str, size_bytes: int) -> Path:
        file = self.home / "goods" / path
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("wb") as output:
            for start in range(0, size_bytes, 1 << 20):
                output.write(os.urandom(min(1 << 20, size_bytes - start)))
            output.flush()
            os.fsync(output.fileno())  # Or it would be written back during a round.
        return file

    def open_bank(self, database: str = "bank.db") -> Server:
        self.bank = self._serve("bank", "bank", database, BANK)
        return self.bank

    def open_shop(
        self, name: str = "shop", *, issuers: int = 1, limits: str = "", goods: str = FOLDER
    ) -> Server:
        self.obol("bank", "open", "bank.toml", name, "--holder", f"{name}.localhost")
        section = f'[merchant]\nbank = "{self.bank.url}"\naccount = "{name}"\n{goods}'
        rules = "".join(SITE_LICENCE.format(number) for number in range(issuers))
        return self._serve(name, "merchant", f"{name}.db", limits + section + OFFERS + rules)

    def open_site(self, upstream_port: int) -> Server:
        return self.open_shop(goods=SITE.format(upstream_port))

    def open_issuer(self) -> Server:
        return self._serve("issuer0", "issuer", "issuer0.db", "[issuer]\n")

    def credentials(self, *, count: int, buyers: int, issuers: int = 1) -> str:
        """Writes that many credentials, and gives the file's name."""
        name = f"credentials-{count}-{buyers}-{issuers}.txt"
        options = [f"--count={count}", f"--buyers={buyers}", f"--issuers={issuers}"]
        output_of([LOAD, "credentials", name, *options], cwd=self.home, timeout=600)
        return name

    def load(self, *arguments: str, watch: Sequence[Server] = (), timeout: float = 300) -> Round:
        pids = [server.pid for server in watch]
        return drive([LOAD, *arguments], watch=pids, cwd=self.home, timeout=timeout)

    def buy(
        self, shop: Server, path: str, buyers: int, *options: str, timeout: float = 300
    ) -> Round:
        """A round of purchases, checked against the bank's books. It watches shop and bank."""
        before, item = self.balance(shop.name), f"{shop.url}/priced/{path}"
        load = ["purchases", item, f"--bank={self.bank.url}", f"--buyers={buyers}", *options]
        done = self.load(*load, watch=[shop, self.bank], timeout=timeout)
        due, taken = PRICE * (done.operations + buyers), self.balance(shop.name) - before
        if taken != due:
            raise MeasurementError(f"the shop is due {due}, and its balance rose by {taken}")
        return done

    def balance(self, account: str) -> Decimal:
        answer = json.loads(self.obol("bank", "balance", "bank.toml", account, "--json"))
        return Decimal(answer["balance"])

    def audit(self) -> None:
        self.obol("bank", "audit", "bank.toml", timeout=900)

    def certify(self, role: str, name: str, out: str, *options: str) -> None:
        self.obol(
            "authority", "issue", "ca", "--role", role, "--name", name, "--out", out, *options
        )

    def _serve(self, name: str, role: str, database: str, sections: str) -> Server:
        self.certify(role, f"{name}.localhost", name, "--key-type", self.key_type)
        port, metrics_port = free_port(), free_port()
        url = f"{'https' if self.tls else 'http'}://{name}.localhost:{port}"
        (self.home / f"{name}.toml").write_text(
            f'url = "{url}"\nlisten = "127.0.0.1:{port}"\n'
            f'metrics_listen = "127.0.0.1:{metrics_port}"\n'
            f'certificate = "{name}.pem"\nkey = "{name}.key"\ndatabase = "{database}"\n'
            '[[trust]]\nanchor = "ca/anchor.pem"\nrealms = ["example.org"]\n'
            f'servers = ["*.localhost"]\ncrl = ["ca/crl.pem"]\n{LIMITS}{sections}'
        )
        log = self.home / f"{name}.log"
        server = running([OBOL, "serve", f"{name}.toml"], cwd=self.home, log=log)
        process = self.stack.enter_context(server)
        wait_for_port(port, process)
        return Server(name, url, process.pid, port, metrics_port)


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A folder on the disk that TMPDIR names, which peers that drop root can enter."""
    with tempfile.TemporaryDirectory(prefix="obol-bench-") as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@contextlib.contextmanager
def open_town(
    *, key_type: str = "p256", tls: bool = False, database: str = "bank.db"
) -> Iterator[Town]:
    """A town whose bank is running."""
    with scratch() as home, contextlib.ExitStack() as stack:
        town = Town(home, stack, key_type, tls)
        town.open_bank(database)
        yield town
