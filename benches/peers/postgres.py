"""A durable PostgreSQL cluster: for pgbench, and as a database for Obol."""

import contextlib
import math
import os
import re
import signal
import subprocess
import time
from pathlib import Path

from measure import (
    START_TIMEOUT_SECONDS,
    STOP_TIMEOUT_SECONDS,
    MeasurementError,
    free_port,
    output_of,
    running,
)

from .peer import Peer, as_user, hand_over

USER = "postgres"
ROLE = "bench"
SETTINGS = """
listen_addresses = '127.0.0.1'
port = {port}
unix_socket_directories = ''
max_connections = 300
fsync = on
synchronous_commit = on
"""


class Postgres(Peer):
    """The folder must be on the same disk as the ledger that it is compared with."""

    @property
    def pid(self) -> int:
        return self._server.pid

    def tpcb_per_second(self, seconds: float, clients: int) -> float:
        """pgbench's tpcb-like transactions. At scale 1, all of them update one branch's row."""
        pgbench = _program("pgbench")
        self._run(pgbench, "--initialize", "--scale=1", "--quiet")
        self._sql("CHECKPOINT")
        load = ("--builtin=tpcb-like", "--protocol=prepared", "--no-vacuum")
        threads = min(clients, len(os.sched_getaffinity(0)))
        size = (f"--client={clients}", f"--jobs={threads}", f"--time={math.ceil(seconds)}")
        report = output_of([pgbench, *load, *size], env=self.environment, timeout=seconds + 120)

        claimed = _figure(report, "number of transactions actually processed: ")
        recorded = int(self._sql("SELECT count(*) FROM pgbench_history"))
        if recorded == 0 or recorded != claimed:
            raise MeasurementError(f"the database holds {recorded} transactions after:\n{report}")
        return _figure(report, "tps = ")

    def new_database(self, name: str) -> str:
        """Makes an empty database, and gives its URL."""
        self._run(_program("createdb"), "--template=template0", "--", name)
        return f"postgres://{ROLE}@127.0.0.1:{self._port}/{name}?sslmode=disable"

    def version(self) -> str:
        return "PostgreSQL " + output_of([_program("postgres"), "--version"]).split()[2]

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        self._port = free_port()
        self.environment |= {
            "PGDATA": str(self.folder / "data"),
            "PGHOST": "127.0.0.1",
            "PGPORT": str(self._port),
            "PGUSER": ROLE,
            "PGDATABASE": "postgres",
        }
        hand_over(self.folder, USER)
        cluster = (f"--username={ROLE}", "--auth=trust", "--encoding=UTF8", "--locale=C")
        self._run(*as_user(USER), _program("initdb"), *cluster)
        with (self.folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(SETTINGS.format(port=self._port))

        command = [*as_user(USER), str(_program("postgres"))]
        log = self.folder / "postgres.log"
        server = running(command, cwd=self.folder, env=self.environment, log=log)
        self._server = cleanup.enter_context(server)
        cleanup.callback(self._shut_down)
        self._wait_until_ready()

    def _wait_until_ready(self) -> None:
        """The port opens before the server takes logins."""
        deadline = time.monotonic() + START_TIMEOUT_SECONDS
        probe = [str(_program("pg_isready")), "--quiet"]
        while subprocess.run(probe, env=self.environment, check=False).returncode != 0:
            if self._server.poll() is not None or time.monotonic() > deadline:
                raise MeasurementError("PostgreSQL did not start")
            time.sleep(0.05)

    def _shut_down(self) -> None:
        """On SIGTERM it would wait for every client to leave."""
        self._server.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._server.wait(STOP_TIMEOUT_SECONDS)

    def _sql(self, statement: str) -> str:
        plain = ("--no-psqlrc", "--no-align", "--tuples-only")
        return self._run(_program("psql"), *plain, "--command", statement)


def _program(name: str) -> Path:
    """Debian keeps the programs of each major version apart, and off the PATH."""
    servers = list(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
    if not servers:
        raise MeasurementError("PostgreSQL is not installed: see benches/peers/packages.txt")
    return max(servers, key=lambda server: float(server.parents[1].name)).with_name(name)


def _figure(report: str, label: str) -> float:
    if not (found := re.search(rf"^{label}([\d.]+)", report, re.MULTILINE)):
        raise MeasurementError(f"pgbench did not print {label!r}:\n{report}")
    return float(found[1])
