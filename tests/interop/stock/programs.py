"""MIT Kerberos, Apache and curl, each confined to the town's folder and to loopback."""

import os
import shutil
import socket
import subprocess
from dataclasses import dataclass

from town import wait_for

CAMPUS = "CAMPUS.TEST"

# Debian's own file names public KDCs, and the library's defaults would ask the DNS.
LIBRARY = """
[libdefaults]
    default_realm = EXAMPLE.ORG
    dns_lookup_kdc = false
    dns_lookup_realm = false
    dns_uri_lookup = false
    dns_canonicalize_hostname = false
    rdns = false
    qualify_shortname = ""
    {defaults}
[realms]
    {realm} = {{
        kdc = 127.0.0.1:{shop}
        pkinit_anchors = FILE:{home}/ca/anchor.pem
        pkinit_eku_checking = kpServerAuth
        pkinit_kdc_hostname = shop.localhost
    }}
    CAMPUS.TEST = {{
        kdc = 127.0.0.1:{campus}
        kdc_listen = 127.0.0.1:{campus}
        kdc_tcp_listen = 127.0.0.1:{campus}
        database_name = {home}/principals
        key_stash_file = {home}/master.key
    }}
[logging]
    kdc = STDERR
"""

APACHE = """
LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authn_core_module /usr/lib/apache2/modules/mod_authn_core.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
LoadModule authz_user_module /usr/lib/apache2/modules/mod_authz_user.so
LoadModule auth_gssapi_module /usr/lib/apache2/modules/mod_auth_gssapi.so
LoadModule headers_module /usr/lib/apache2/modules/mod_headers.so
ServerName localhost
Listen 127.0.0.1:{port}
DefaultRuntimeDir .
PidFile apache.pid
ErrorLog {root}/error.log
DocumentRoot {root}/site
<Location />
    AuthType GSSAPI
    GssapiCredStore keytab:{root}/service.keytab
    Require valid-user
    Header set X-User expr=%{{REMOTE_USER}}
</Location>
"""


@dataclass
class Fetched:
    status: int
    headers: dict
    body: str
    sent_token: str | None


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Kerberos:
    def __init__(self, town):
        self.town = town
        self.servers = []
        self.configure()

    def configure(self, defaults="", realm="EXAMPLE.ORG"):
        town, settings = self.town, self.town.home / "krb5.conf"
        ports = {"shop": town.port("pkinit"), "campus": town.port("campus")}
        settings.write_text(LIBRARY.format(defaults=defaults, realm=realm, home=town.home, **ports))
        self.environment = {
            "PATH": os.environ["PATH"],
            "KRB5_CONFIG": str(settings),
            "KRB5_KDC_PROFILE": str(settings),
            "KRB5RCACHEDIR": str(town.home),
        }

    def run(self, *command, cache="tickets", succeeds=True, stdin=""):
        """Returns all that the program printed, with the library's trace."""
        environment = self.environment | {
            "KRB5CCNAME": f"FILE:{cache}",
            "KRB5_TRACE": "/dev/stderr",
        }
        done = subprocess.run(
            command,
            cwd=self.town.home,
            env=environment,
            input=stdin,
            text=True,
            timeout=120,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            check=False,
        )
        assert (done.returncode == 0) == succeeds, f"{command}: {done.stdout}"
        return done.stdout

    def kinit(self, person, principal=None, service="HTTP/shop.localhost", **options):
        identity = f"X509_user_identity=FILE:{person}.pem,{person}.key"
        principal = principal or f"{person}@EXAMPLE.ORG"
        asked = ("-S", service) if service else ()
        return self.run("kinit", "-X", identity, *asked, principal, **options)

    def curl(self, url, *options, cache="tickets"):
        negotiate = ("--negotiate", "-u", ":") if cache else ()
        home = self.town.home
        (home / "body").write_text("")
        trace = self.run("curl", "-qsv", "-o", "body", *negotiate, *options, url, cache=cache)
        lines = [line.strip() for line in trace.splitlines()]
        last = max(at for at, line in enumerate(lines) if line.startswith("< HTTP/"))
        fields = [line[2:].split(": ", 1) for line in lines[last + 1 :] if line.startswith("< ")]
        tokens = [line[2:] for line in lines if line.startswith("> Authorization:")]
        return Fetched(
            status=int(lines[last].split()[2]),
            headers={field[0].lower(): field[-1] for field in fields},
            body=(home / "body").read_text(),
            sent_token=tokens[-1] if tokens else None,
        )

    def admin(self, *command):
        return self.run("kadmin.local", "-r", CAMPUS, *command)

    def found_campus(self):
        self.run("kdb5_util", "-r", CAMPUS, "create", "-s", "-P", "master")

    def add_service(self, name, keytab, *options):
        self.admin("add_principal", "-randkey", f"{name}@{CAMPUS}")
        self.admin("ktadd", "-k", keytab, *options, f"{name}@{CAMPUS}")

    def start_campus(self):
        self.serve(["krb5kdc", "-n", "-r", CAMPUS], self.town.port("campus"), self.environment)

    def start_apache(self, root, keytab):
        """`root` is a folder that Apache's own user can reach."""
        (root / "site").mkdir()
        (root / "site" / "page").write_text("for the campus")
        shutil.copy(self.town.home / keytab, root / "service.keytab")
        shutil.copy(self.town.home / "krb5.conf", root)
        port = self.town.port("www")
        (root / "apache.conf").write_text(APACHE.format(root=root, port=port))
        user = "www-data" if os.geteuid() == 0 else None
        if user:
            for path in [root, *root.rglob("*")]:
                shutil.chown(path, user, user)
        environment = {
            "PATH": os.environ["PATH"],
            "KRB5_CONFIG": f"{root}/krb5.conf",
            "KRB5RCACHEDIR": str(root),
        }
        command = ["apache2", "-d", root, "-f", root / "apache.conf", "-D", "FOREGROUND"]
        self.serve(command, port, environment, user=user, group=user, cwd=root)

    def serve(self, command, port, environment, **options):
        # Apache signals its whole process group when it stops.
        server = subprocess.Popen(command, env=environment, start_new_session=True, **options)
        self.servers.append(server)
        wait_for(lambda: server.poll() is not None or is_listening(port), f"{command[0]} starts")
        assert server.poll() is None

    def close(self):
        for server in self.servers:
            server.terminate()
            server.wait()
