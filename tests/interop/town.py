"""A small Obol deployment on loopback, set up through the command line."""

import contextlib
import fcntl
import functools
import itertools
import json
import os
import re
import socket
import subprocess
import tempfile
import time
from pathlib import Path

OBOL = os.environ["OBOL"]
# Below the range that the system gives to outgoing connections, and above that of tests/scenarios.
PORT_BLOCKS = [range(start, start + 500) for start in range(22_000, 32_000, 500)]


@functools.cache
def own_ports():
    """A block of ports that no other run of these tests will use until this process ends."""
    locks = Path(tempfile.gettempdir(), "obol-test-ports")
    locks.mkdir(exist_ok=True)
    for block in PORT_BLOCKS:
        lock = os.open(locks / f"from-{block.start}", os.O_CREAT | os.O_RDONLY, 0o644)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
        else:
            return itertools.cycle(block)
    raise AssertionError("other runs of these tests hold every block of ports")


def free_port():
    """A port that stays free before its server starts, and while that restarts."""
    for port in itertools.islice(own_ports(), len(PORT_BLOCKS[0])):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no port is free")


def wait_for(condition, what):
    """Waits for something that must come to pass. The bound only ends a test that has failed."""
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError(f"never happened: {what}")


class Town:
    """An authority for example.org, to which a test adds servers and people."""

    def __init__(self, home):
        self.home = home
        self.ports = {}
        self.running = {}
        self.obol("authority", "init", "ca", "--realm", "example.org", "--url", self.url("ca"))

    def port(self, name):
        while name not in self.ports:
            if (port := free_port()) not in self.ports.values():
                self.ports[name] = port
        return self.ports[name]

    def url(self, name, path=""):
        return f"http://{name}.localhost:{self.port(name)}{path}"

    def obol(self, *arguments, wallet="alice", exits=0, cwd=None):
        done = subprocess.run(
            [OBOL, "--wallet", f"{wallet}.wallet", *arguments],
            cwd=cwd or self.home,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        assert done.returncode == exits, f"{arguments}: {done.stderr}"
        return done

    def json(self, *arguments, wallet="alice"):
        return json.loads(self.obol(*arguments, "--json", wallet=wallet).stdout)

    def spawn(self, name, *arguments, ready, program=OBOL, **options):
        """Starts a command, and waits until its output holds `ready`."""
        with open(self.home / f"{name}.log", "wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            process = subprocess.Popen([program, *arguments], cwd=self.home, **streams, **options)
        self.running[name] = process
        wait_for(lambda: process.poll() is not None or ready in self.log(name), f"{name} starts")
        assert process.poll() is None, self.log(name)

    def log(self, name):
        return (self.home / f"{name}.log").read_text()

    def start(self, name):
        self.spawn(name, "serve", f"{name}.toml", ready="listening")

    def kill(self, name):
        process = self.running.pop(name)
        process.kill()
        process.wait()

    def close(self):
        for name in list(self.running):
            self.kill(name)

    def certify(self, role, name, out):
        self.obol("authority", "issue", "ca", "--role", role, "--name", name, "--out", out)

    def server(self, name, role, sections, top=""):
        self.certify(role, f"{name}.localhost", name)
        self.configure(name, name, self.port(name), f"{name}.db", sections, top)
        self.start(name)

    def configure(self, node, name, port, database, sections, top=""):
        (self.home / f"{node}.toml").write_text(
            f'url = "{self.url(name)}"\nlisten = "127.0.0.1:{port}"\n'
            f'certificate = "{name}.pem"\nkey = "{name}.key"\ndatabase = "{database}"\n{top}\n'
            '[[trust]]\nanchor = "ca/anchor.pem"\nrealms = ["example.org"]\n'
            f'servers = ["*.localhost"]\ncrl = ["ca/crl.pem"]\n{sections}\n'
        )

    def bank(self):
        self.server("bank", "bank", '[bank]\ncurrency = "USD"')

    def shop(self, name, offers, top=""):
        """A merchant over the folder of its own name."""
        (self.home / name).mkdir(exist_ok=True)
        self.obol("bank", "open", "bank.toml", name, "--holder", f"{name}.localhost")
        head = f'[merchant]\nbank = "{self.url("bank")}"\naccount = "{name}"\nroot = "{name}"\n'
        self.server(name, "merchant", f"{head}wallet_port = {self.port('proxy')}\n{offers}", top)

    def stock(self, shop, path, contents):
        file = self.home / shop / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(contents.encode() if isinstance(contents, str) else contents)

    def person(self, name, funds):
        self.certify("person", f"{name}@example.org", name)
        self.obol("bank", "open", "bank.toml", name, "--holder", f"{name}@example.org")
        self.obol("bank", "deposit", "bank.toml", name, funds, "--ref", f"first-{name}")
        identity = ("--cert", f"{name}.pem", "--key", f"{name}.key", "--trust", "ca/anchor.pem")
        bank = ("--bank", self.url("bank"), "--account", name)
        self.obol("wallet", "init", *identity, *bank, wallet=name)

    def balance(self, account="alice"):
        return self.json("bank", "balance", "bank.toml", account)["balance"]

    def proxy(self, wallet="alice"):
        """Runs her proxy, and returns the link that it prints."""
        port = str(self.port("proxy"))
        self.spawn(
            "proxy", "proxy", "--wallet", f"{wallet}.wallet", "--port", port, ready="secret="
        )
        return re.search(r"http://\S+secret=\S+", self.log("proxy"))[0]
