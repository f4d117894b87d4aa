"""nginx as one process: serving files to clients that have a certificate, or as a proxy."""

import contextlib
import http.client
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from measure import MeasurementError, Round, drive, free_port, running, wait_for_port

from .build import build
from .certificates import P_256, Authority
from .peer import Peer, package_version, server_cpu_us, write_small_file

SETTINGS = """
daemon off;
master_process off;
pid {name}.pid;
error_log stderr;
events {{
    worker_connections 4096;
}}
http {{
    access_log off;
    # By default a connection is closed after 1000, which would add handshakes to the bill.
    keepalive_requests 1000000000;

    # Unused, but created at start, and by default outside the scratch folder.
    client_body_temp_path temporary;
    fastcgi_temp_path temporary;
    proxy_temp_path temporary;
    scgi_temp_path temporary;
    uwsgi_temp_path temporary;

{servers}
}}
"""

MUTUAL_TLS = """
server {{
    listen 127.0.0.1:{port} ssl;
    root site;
    ssl_protocols TLSv1.3;
    ssl_ecdh_curve X25519;
    ssl_session_cache off;
    ssl_session_tickets off;
    ssl_certificate server.pem;
    ssl_certificate_key server.key;
    ssl_client_certificate ca.pem;
    ssl_verify_client on;
}}
"""

UPSTREAM = """
server {{
    listen 127.0.0.1:{port};
    root site;
}}
"""

PROXY = """
server {{
    listen 127.0.0.1:{port};
    location / {{
        proxy_pass http://127.0.0.1:{upstream};
    }}
}}
"""

KEEPALIVE_PROXY = """
upstream site {{
    server 127.0.0.1:{upstream};
    keepalive 64;
    keepalive_requests 1000000000;
}}
server {{
    listen 127.0.0.1:{port};
    location / {{
        proxy_pass http://site;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
    }}
}}
"""


@dataclass(frozen=True)
class Listener:
    """A process, and its port on loopback."""

    pid: int
    port: int


class _NginxPeer(Peer):
    def version(self) -> str:
        return f"nginx {package_version('nginx')}"

    def _serve(
        self, cleanup: contextlib.ExitStack, name: str, servers: str, **values: int
    ) -> Listener:
        port = free_port()
        settings = SETTINGS.format(name=name, servers=servers.format(port=port, **values))
        (self.folder / f"{name}.conf").write_text(settings)
        command = ["nginx", "-p", str(self.folder), "-c", f"{name}.conf", "-e", "stderr"]
        log = self.folder / f"{name}.log"
        server = running(command, cwd=self.folder, env=self.environment, log=log)
        process = cleanup.enter_context(server)
        wait_for_port(port, process)
        return Listener(process.pid, port)


class Nginx(_NginxPeer):
    """Serves files over TLS 1.3 to clients that have a certificate."""

    def handshake_cpu_us(self, seconds: float) -> float:
        """CPU for a new connection with a client certificate, and one request for 1 KiB."""
        return server_cpu_us(self._fetch(seconds, "reconnect", 1, self._small_file))

    def keepalive_cpu_us(self, seconds: float, clients: int) -> float:
        """CPU for a request for 1 KiB on a connection that is already open."""
        return server_cpu_us(self._fetch(seconds, "keep-alive", clients, self._small_file))

    def bulk_cpu_seconds_per_gib(self, seconds: float, file: Path) -> float:
        """CPU to send the file, whole and at least once, on a connection that is already open."""
        link = self._small_file.with_name("large")
        link.unlink(missing_ok=True)
        link.symlink_to(file.resolve(strict=True))
        measured = self._fetch(seconds, "keep-alive", 1, link)
        return measured.cpu_seconds[0] / (measured.operations * file.stat().st_size / 2**30)

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        self._generator = build("https", self.folder)
        self._small_file = write_small_file(self.folder / "site" / "small")
        authority = Authority(self.folder, P_256)
        authority.issue("server", "subjectAltName = IP:127.0.0.1")
        authority.issue("client", "extendedKeyUsage = clientAuth")
        self._server = self._serve(cleanup, "nginx", MUTUAL_TLS)
        self._check_that_a_certificate_is_required()

    def _fetch(self, seconds: float, mode: str, clients: int, file: Path) -> Round:
        port = self._server.port
        arguments = (self._generator, seconds, port, mode, clients, f"/{file.name}", file)
        command = [str(argument) for argument in arguments]
        return drive(command, watch=[self._server.pid], cwd=self.folder, env=self.environment)

    def _check_that_a_certificate_is_required(self) -> None:
        trust = ssl.create_default_context(cafile=self.folder / "ca.pem")
        port = self._server.port
        anonymous = http.client.HTTPSConnection("127.0.0.1", port, timeout=10, context=trust)
        with contextlib.closing(anonymous):
            anonymous.request("GET", f"/{self._small_file.name}")
            reply = anonymous.getresponse()
            if reply.status != 400 or b"No required SSL certificate" not in reply.read():
                raise MeasurementError(f"nginx gave {reply.status} to a client with no certificate")


class NginxProxies(_NginxPeer):
    """An upstream with a file of 1 KiB, and two proxies for it. Each is a process of its own."""

    PATH = "/licensed/small"

    def request_cpu_us(
        self, seconds: float, clients: int, proxy: Listener, headers: Mapping[str, str]
    ) -> float:
        """CPU for a keep-alive request for the file, in any proxy for the upstream."""
        lines = [f"{name}: {value}\r\n" for name, value in headers.items()]
        request = f"GET {self.PATH} HTTP/1.1\r\n{''.join(lines)}\r\n"
        arguments = (self._generator, seconds, proxy.port, clients, request, self.file)
        command = [str(argument) for argument in arguments]
        return server_cpu_us(drive(command, watch=[proxy.pid], env=self.environment))

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        self._generator = build("plain", self.folder)
        self.file = write_small_file(self.folder / f"site{self.PATH}")
        self.upstream = self._serve(cleanup, "upstream", UPSTREAM)
        port = self.upstream.port
        self.plain = self._serve(cleanup, "plain", PROXY, upstream=port)
        self.keepalive = self._serve(cleanup, "keepalive", KEEPALIVE_PROXY, upstream=port)
