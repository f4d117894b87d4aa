"""A PostgreSQL cluster on loopback that takes only TLS and a password."""

import contextlib
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from town import free_port, wait_for

PASSWORD = "pa55-w0rd"
# It refuses to run as root.
OWNER = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}
# Each default here would lose or corrupt something if Obol relied on it.
SETTINGS = """
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
ssl = on
ssl_ca_file = '../ca.crt'
synchronous_commit = off
wal_writer_delay = 10s
default_transaction_isolation = 'repeatable read'
"""
LOGINS = """
hostssl all certified 127.0.0.1/32 cert
hostssl all all 127.0.0.1/32 scram-sha-256
"""


class Postgres:
    def __init__(self):
        versions = Path("/usr/lib/postgresql").glob("*/bin")
        self.programs = max(versions, key=lambda folder: float(folder.parent.name))
        self.home = Path(tempfile.mkdtemp(prefix="obol-postgres-"))
        self.data, self.port, self.numbers = self.home / "data", free_port(), itertools.count()
        (self.home / "password").write_text(PASSWORD)
        if OWNER:
            shutil.chown(self.home, "postgres")
        login = ("-U", "admin", "--pwfile", "password", "-A", "scram-sha-256")
        self.run(self.programs / "initdb", "-D", "data", "-N", "-E", "UTF8", "--locale=C", *login)
        self.certify("other-ca")
        self.certify("ca")
        leaf = ("-addext", "subjectAltName=DNS:localhost", "-addext", "basicConstraints=CA:FALSE")
        self.certify("data/server", "-CA", "ca.crt", "-CAkey", "ca.key", *leaf)
        with open(self.data / "postgresql.conf", "a") as settings:
            settings.write(f"{SETTINGS}port = {self.port}\n")
        (self.data / "pg_hba.conf").write_text(LOGINS)
        self.start()
        self.sql("postgres", f"CREATE ROLE obol LOGIN PASSWORD '{PASSWORD}'")

    def client(self):
        environment = {**os.environ, "PGHOST": "127.0.0.1", "PGPORT": str(self.port)}
        environment |= {"PGUSER": "admin", "PGPASSWORD": PASSWORD, "HOME": str(self.home)}
        return {"cwd": self.home, "env": environment, "text": True, **OWNER}

    def run(self, *command, check=True):
        done = subprocess.run(command, capture_output=True, check=False, **self.client())
        assert done.returncode == 0 or not check, done.stderr
        return done

    def certify(self, name, *options):
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        files = ("-keyout", f"{name}.key", "-out", f"{name}.crt")
        subject = ("-subj", f"/CN={Path(name).name}")
        self.run("openssl", "req", "-x509", *key, *files, *subject, *options)

    def start(self, *options):
        with open(self.home / "log", "ab") as log:
            command = [self.programs / "postgres", "-D", self.data, *options]
            self.process = subprocess.Popen(command, cwd=self.home, stderr=log, **OWNER)

        def is_ready():
            assert self.process.poll() is None, (self.home / "log").read_text()
            return self.run(self.programs / "pg_isready", check=False).returncode == 0

        wait_for(is_ready, "PostgreSQL starts")

    def kill(self):
        """SIGKILL for the server and each of its children, so that none writes out its buffers."""
        pid = self.process.pid
        self.process.send_signal(signal.SIGSTOP)
        # Until it has stopped, it may start another child.
        wait_for(lambda: state_of(pid) == "T", "the server stops")
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for child in children:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(child), signal.SIGKILL)
        wait_for(lambda: all(state_of(child) == "Z" for child in children), "its children end")
        self.process.kill()
        self.process.wait()

    def close(self):
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()
        shutil.rmtree(self.home)

    def sql(self, database, statement):
        return self.run(self.programs / "psql", "-XAtc", statement, database).stdout.strip()

    @contextlib.contextmanager
    def session(self, database, statements):
        """Runs the statements on a connection that stays open until the block ends."""
        command = [self.programs / "psql", "-Xq", database]
        with subprocess.Popen(command, stdin=subprocess.PIPE, **self.client()) as psql:
            print(statements, file=psql.stdin, flush=True)
            yield

    def create(self, options=""):
        """An empty database, owned by a role with no other rights."""
        name = f"obol{next(self.numbers)}"
        self.sql("postgres", f"CREATE DATABASE {name} OWNER obol {options}")
        return name

    def url(self, database):
        """For a configuration that has this cluster's CA beside it as postgres-ca.pem."""
        address = f"localhost:{self.port}/{database}"
        return f"postgres://obol:{PASSWORD}@{address}?sslrootcert=postgres-ca.pem"


def state_of(pid):
    """The letter that ps would show. A process that has gone counts as a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except FileNotFoundError:
        return "Z"
