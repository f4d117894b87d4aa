"""MIT Kerberos: a KDC that takes certificates, and the library that accepts its tickets."""

import contextlib
import secrets
import tempfile

from measure import drive, free_port, running, wait_for_port

from .build import build
from .certificates import RSA_2048, Authority
from .peer import Peer, package_version, server_cpu_us

REALM = "BENCH.TEST"
CLIENT = f"buyer@{REALM}"
SERVICE = f"HTTP/localhost@{REALM}"
ENCTYPE = "aes256-cts-hmac-sha384-192"  # Number 20, as in Obol's tickets.

# Debian's own file names public KDCs, and the library's defaults would ask the DNS.
LIBRARY_SETTINGS = """
[libdefaults]
    default_realm = {realm}
    permitted_enctypes = {enctype}
    dns_lookup_kdc = false
    dns_lookup_realm = false
    dns_canonicalize_hostname = false
    rdns = false
    qualify_shortname = ""
[realms]
    {realm} = {{
        kdc = 127.0.0.1:{port}
        pkinit_anchors = FILE:{folder}/ca.pem
        pkinit_identities = FILE:{folder}/buyer.pem,{folder}/buyer.key
    }}
"""
KDC_SETTINGS = """
[realms]
    {realm} = {{
        kdc_listen = 127.0.0.1:{port}
        kdc_tcp_listen = 127.0.0.1:{port}
        database_name = {folder}/principals
        key_stash_file = {folder}/master.key
        supported_enctypes = {enctype}:normal
        # A PAC would be signed and checked for nothing: Obol's tickets have none.
        disable_pac = true
        pkinit_anchors = FILE:{folder}/ca.pem
        pkinit_identity = FILE:{folder}/kdc.pem,{folder}/kdc.key
    }}
[dbmodules]
    # Otherwise each login writes to the database.
    {realm} = {{
        disable_last_success = true
        disable_lockout = true
    }}
[logging]
    kdc = STDERR
"""

# RFC 4556, sections 3.2.2 and 3.2.4.
CLIENT_PURPOSE = "1.3.6.1.5.2.3.4"
KDC_PURPOSE = "1.3.6.1.5.2.3.5"
PKINIT_EXTENSIONS = """
keyUsage = digitalSignature, keyEncipherment, keyAgreement
extendedKeyUsage = {purpose}
subjectAltName = otherName:1.3.6.1.5.2.2;SEQUENCE:principal
[principal]
realm = EXPLICIT:0,GeneralString:{realm}
principal_name = EXPLICIT:1,SEQUENCE:principal_name
[principal_name]
name_type = EXPLICIT:0,INTEGER:1
name_string = EXPLICIT:1,SEQUENCE:components
[components]
{components}
"""


class MitKerberos(Peer):
    """While it runs, `environment` leads to a cached ticket for SERVICE, which `keytab` opens."""

    def pkinit_cpu_us(self, seconds: float) -> float:
        """The KDC's CPU for one login with an RSA-2048 certificate."""
        command = [str(self._pkinit), str(seconds), CLIENT]
        return server_cpu_us(drive(command, watch=[self._kdc.pid], env=self.environment))

    def rd_req_cpu_us(self, seconds: float) -> float:
        """The CPU of one krb5_rd_req, with the default replay cache."""
        command = [str(self._rd_req), str(seconds), SERVICE, str(self.keytab)]
        # The cache slows as it fills, so no round inherits the entries of another.
        with tempfile.TemporaryDirectory(dir=self.folder) as replay_cache:
            environment = self.environment | {"KRB5RCACHEDIR": replay_cache}
            measured = drive(command, watch=[], env=environment)
        return measured.generator_cpu_seconds / measured.operations * 1e6

    def version(self) -> str:
        return f"MIT Kerberos {package_version('krb5-kdc')}"

    def _start(self, cleanup: contextlib.ExitStack) -> None:
        self._pkinit = build("pkinit", self.folder)
        self._rd_req = build("rd_req", self.folder)
        authority = Authority(self.folder, RSA_2048)
        authority.issue("kdc", _pkinit_extensions(KDC_PURPOSE, "krbtgt", REALM))
        authority.issue("buyer", _pkinit_extensions(CLIENT_PURPOSE, "buyer"))
        port = free_port()
        self._configure(port)
        self._create_principals()

        log = self.folder / "kdc.log"
        kdc = running(["krb5kdc", "-n"], cwd=self.folder, env=self.environment, log=log)
        self._kdc = cleanup.enter_context(kdc)
        wait_for_port(port, self._kdc)
        self._run("kinit", CLIENT)
        self._run("kvno", "-k", self.keytab, SERVICE)

    def _configure(self, port: int) -> None:
        facts = {"realm": REALM, "enctype": ENCTYPE, "folder": self.folder, "port": port}
        self.settings = self.folder / "krb5.conf"
        self.settings.write_text(LIBRARY_SETTINGS.format_map(facts))
        (self.folder / "kdc.conf").write_text(KDC_SETTINGS.format_map(facts))
        self.environment |= {
            "KRB5_CONFIG": str(self.settings),
            "KRB5_KDC_PROFILE": str(self.folder / "kdc.conf"),
            "KRB5CCNAME": f"FILE:{self.folder}/tickets",
        }

    def _create_principals(self) -> None:
        self.keytab = self.folder / "service.keytab"
        self._run("kdb5_util", "create", "-s", "-P", secrets.token_hex())
        # With no key, the client has no way in but its certificate.
        self._run("kadmin.local", "add_principal", "+requires_preauth", "-nokey", CLIENT)
        self._run("kadmin.local", "add_principal", "-randkey", SERVICE)
        self._run("kadmin.local", "ktadd", "-k", self.keytab, SERVICE)


def _pkinit_extensions(purpose: str, *name: str) -> str:
    components = "\n".join(f"part{i} = GeneralString:{part}" for i, part in enumerate(name))
    return PKINIT_EXTENSIONS.format(purpose=purpose, realm=REALM, components=components)
