"""A bank and a shop, each as some nodes behind a forwarder, and the check that no cent is lost."""

import csv
import io
import random
import shutil
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal

from forwarder import Forwarder

from town import OBOL, Town

FUNDS, PRICE = Decimal(100), Decimal("0.25")
BANK = '[bank]\ncurrency = "USD"\nfee = "2%"\n'
OFFERS = f'[[merchant.offer]]\npath = "/goods/**"\nprice = "{PRICE}"\n'


class Market(Town):
    def __init__(self, home, postgres):
        super().__init__(home)
        self.postgres, self.databases, self.forwarders, self.goods = postgres, {}, {}, {}
        shutil.copy(postgres.home / "ca.crt", home / "postgres-ca.pem")
        (home / "shop").mkdir()

    def open(self, *, sqlite=None, bank=BANK, stock='root = "shop"', offers=OFFERS):
        """Two nodes of each on PostgreSQL, or one of each with its SQLite file in a folder."""
        shop = f'[merchant]\nbank = "{self.url("bank")}"\naccount = "shop"\n{stock}\n{offers}'
        for name, role, sections in [("bank", "bank", bank), ("shop", "merchant", shop)]:
            self.certify(role, f"{name}.localhost", name)
            nodes = [name] if sqlite else [name, f"{name}2"]
            database = f"{sqlite}/{name}.db" if sqlite else self.new_database(name)
            ports = [self.port(f"{node}-node") for node in nodes]
            for node, port in zip(nodes, ports, strict=True):
                self.configure(node, name, port, database, sections)
            self.forwarders[name] = Forwarder(self.port(name), ports)
            with ThreadPoolExecutor() as together:
                list(together.map(self.start, nodes))
        self.obol("bank", "open", "bank.toml", "shop", "--holder", "shop.localhost")
        self.person("alice", str(FUNDS))
        return self

    def new_database(self, name):
        self.databases[name] = self.postgres.create()
        return self.postgres.url(self.databases[name])

    def sql(self, name, statement):
        return self.postgres.sql(self.databases[name], statement)

    def sqlite(self, file, script):
        with closing(sqlite3.connect(self.home / file)) as database:
            database.executescript(script)

    def edit(self, file, old, new):
        text = (self.home / file).read_text()
        assert old in text
        (self.home / file).write_text(text.replace(old, new))

    def run(self, line, **options):
        return self.obol(*line.split(), **options)

    def close(self):
        super().close()
        for forwarder in self.forwarders.values():
            forwarder.close()

    def new_item(self, size=20_000):
        path = f"/goods/{len(self.goods)}"
        self.goods[self.url("shop", path)] = contents = random.Random(path).randbytes(size)
        self.stock("shop", path, contents)
        return self.url("shop", path)

    def begin_get(self, url, wallet="alice", **options):
        command = [OBOL, "--wallet", f"{wallet}.wallet", "get", url, "--max-price", "1"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.home, **pipes, **options)

    def get(self, url, wallet="alice", **options):
        """Returns the exit code and what was said. Success must bring the very goods."""
        process = self.begin_get(url, wallet, **options)
        goods, said = process.communicate(timeout=120)
        assert process.returncode != 0 or goods == self.goods[url]
        assert b"panicked" not in said
        return process.returncode, said.decode()

    def buy(self, wallet="alice"):
        code, said = self.get(self.new_item(), wallet)
        assert code == 0, said

    def states(self, wallet="alice"):
        return [order["state"] for order in self.json("wallet", "orders", wallet=wallet)]

    def stored(self, wallet="alice"):
        return list((self.home / f"{wallet}.wallet/library").iterdir())

    def assert_whole(self, wallet="alice"):
        """What the bank charged her for is exactly what she can read. Returns how much that is."""
        assert "open" not in self.states(wallet)
        sales = csv.DictReader(io.StringIO(self.run("merchant sales shop.toml").stdout))
        hers = [sale for sale in sales if sale["buyer"] == f"{wallet}@example.org"]
        items = self.json("library", "list", wallet=wallet)
        charged = sorted(self.url("shop", sale["product"]) for sale in hers)
        assert charged == sorted(item["url"] for item in items)
        for item in items:
            self.run(f"library open {item['id']} -o opened", wallet=wallet)
            assert (self.home / "opened").read_bytes() == self.goods[item["url"]]
        assert Decimal(self.balance(wallet)) == FUNDS - PRICE * len(items)
        assert len(self.stored(wallet)) == len(items)
        assert not list((self.home / f"{wallet}.wallet/downloads").iterdir())
        self.run("bank audit bank.toml")
        return len(items)
