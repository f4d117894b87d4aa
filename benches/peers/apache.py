"""Apache with mod_auth_gssapi: a Kerberos ticket and authenticator on every request."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import (
    START_TIMEOUT_SECONDS,
    MeasurementError,
    descendants,
    drive,
    free_port,
    running,
    wait_for_port,
)

from .build import build
from .mit import SERVICE, MitKerberos
from .peer import Peer, as_user, hand_over, package_version, server_cpu_us, write_small_file

USER = "www-data"
DEFAULT_THREADS = 25
SETTINGS = """
LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authn_core_module /usr/lib/apache2/modules/mod_authn_core.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
LoadModule authz_user_module /usr/lib/apache2/modules/mod_authz_user.so
LoadModule auth_gssapi_module /usr/lib/apache2/modules/mod_auth_gssapi.so

ServerName localhost
Listen 127.0.0.1:{port}
DefaultRuntimeDir .
PidFile apache.pid
ErrorLog {log}
DocumentRoot site
MaxKeepAliveRequests 0
KeepAliveTimeout 300

# One child that is never replaced: the CPU of one that ended would go uncounted.
StartServers 1
ServerLimit 1
MaxConnectionsPerChild 0
ThreadLimit {threads}
ThreadsPerChild {threads}
MaxRequestWorkers {threads}
MinSpareThreads 1
MaxSpareThreads {threads}

<Location />
    AuthType GSSAPI
    GssapiAllowedMech krb5
    GssapiCredStore keytab:{folder}/service.keytab
    Require valid-user
</Location>
"""


class ApacheNegotiate(Peer):
    """Each round has a server of its own, with threads for its clients and no replays cached."""

    def __init__(self, folder: Path, kerberos: MitKerberos) -> None:
        super().__init__(folder)
        self._kerberos = kerberos

    def request_cpu_us(self, seconds: float, clients: int) -> float:
        """CPU for a keep-alive request for 1 KiB that carries a fresh Negotiate token."""
        port, file = free_port(), self._small_file
        arguments = (self._generator, seconds, port, clients, SERVICE, f"/{file.name}", file)
        command = [str(argument) for argument in arguments]
        # A child whose threads are all busy closes keep-alive connections, so leave it spares.
        with self._serving(port, threads=max(DEFAULT_THREADS, 2 * clients)) as pid:
            children = _wait_for_children(pid)
            measured = drive(command, watch=[pid], env=self._kerberos.environment)
            if descendants(pid) != children:
                raise MeasurementError("Apache replaced its child, so some CPU went uncounted")
        return server_cpu_us(measured)

    def version(self) -> str:
        module = package_version("libapache2-mod-auth-gssapi")
        return f"Apache {package_version('apache2-bin')}, mod_auth_gssapi {module}"

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        self._generator = build("negotiate", self.folder)
        self._small_file = write_small_file(self.folder / "site" / "small")
        # Copies, because the server's user may not read the KDC's folder.
        shutil.copy(self._kerberos.keytab, self.folder / "service.keytab")
        shutil.copy(self._kerberos.settings, self.folder / "krb5.conf")
        self.environment |= {"KRB5_CONFIG": f"{self.folder}/krb5.conf", "KRB5CCNAME": "MEMORY:"}

    @contextlib.contextmanager
    def _serving(self, port: int, threads: int) -> Iterator[int]:
        log, settings = self.folder / "apache.log", self.folder / "apache.conf"
        log.touch()
        text = SETTINGS.format(folder=self.folder, log=log, port=port, threads=threads)
        settings.write_text(text)
        options = ("-d", str(self.folder), "-f", str(settings), "-D", "FOREGROUND")
        command = [*as_user(USER), "apache2", *options]
        with tempfile.TemporaryDirectory(dir=self.folder) as replay_cache:
            hand_over(self.folder, USER)
            environment = self.environment | {"KRB5RCACHEDIR": replay_cache}
            with running(command, cwd=self.folder, env=environment, log=log) as server:
                wait_for_port(port, server)
                yield server.pid


def _wait_for_children(pid: int) -> set[int]:
    """Apache listens before it forks."""
    deadline = time.monotonic() + START_TIMEOUT_SECONDS
    while not (children := descendants(pid)):
        if time.monotonic() > deadline:
            raise MeasurementError("Apache started no child")
        time.sleep(0.02)
    return children
