"""Which servers Obol takes for its database, beside those that psql takes."""

import os
import shutil
import subprocess

import pytest
from market import BANK
from postgres import PASSWORD, Postgres

CA = ("-addext", "basicConstraints=critical,CA:TRUE")
LEAF = ("-addext", "basicConstraints=CA:FALSE")
OPENSSL_CA = """
[ca]
default_ca = own
[own]
database = index
serial = serial
crlnumber = crlnumber
new_certs_dir = .
default_md = sha256
default_crl_days = 1
policy = any
[any]
commonName = supplied
[root]
basicConstraints = critical,CA:TRUE
"""
LONG_AGO = ("20200101000000Z", "20210101000000Z")


def signed_by(issuer):
    return ("-CA", f"{issuer}.crt", "-CAkey", f"{issuer}.key")


class Cluster(Postgres):
    """It has certificates good and bad, and shows whichever it is told to."""

    def __init__(self):
        super().__init__()
        self.database = self.create()
        self.run(
            "sh",
            "-c",
            'echo "$0" > ca.cnf; touch index; echo 01 | tee serial > crlnumber',
            OPENSSL_CA,
        )
        self.certify("public-ca")
        self.certify("middle", *signed_by("ca"), *CA)
        self.certify("no-signer", *signed_by("ca"), *CA, "-addext", "keyUsage=digitalSignature")
        self.certify("shallow-ca", "-addext", "basicConstraints=critical,CA:TRUE,pathlen:0")
        self.certify("too-deep", *signed_by("shallow-ca"), *CA)
        self.certify("not-ca", *LEAF, "-addext", "subjectAltName=DNS:localhost")
        self.certify("old-ca")
        request = ("-new", "-key", "old-ca.key", "-subj", "/CN=old-ca", "-out", "old-ca.csr")
        self.run("openssl", "req", *request)
        dates = ("-startdate", LONG_AGO[0], "-enddate", LONG_AGO[1])
        expired = ("-selfsign", "-in", "old-ca.csr", "-extensions", "root", "-out", "old-ca.crt")
        self.act_as("old-ca", *expired, *dates)
        for issuer in ["ca", "public-ca", "middle", "no-signer", "too-deep", "not-ca", "old-ca"]:
            self.certify_server(f"by-{issuer}", issuer, "localhost")
        self.certify_server("misnamed", "ca", "elsewhere.example.net")
        self.certify_server("public-misnamed", "public-ca", "elsewhere.example.net")

        self.act_as("ca", "-gencrl", "-out", "empty.crl", "-crl_lastupdate", LONG_AGO[0])
        self.act_as("other-ca", "-gencrl", "-out", "other.crl")
        dates = ("-crl_lastupdate", LONG_AGO[0], "-crl_nextupdate", LONG_AGO[1])
        self.act_as("ca", "-gencrl", "-out", "stale.crl", *dates)
        self.act_as("ca", "-revoke", "by-ca.crt")
        self.act_as("ca", "-gencrl", "-out", "revoked.crl")
        self.run(
            "sh", "-c", "cat empty.crl revoked.crl > both.crl; cat ca.crt middle.crt > chain.crt"
        )
        for name in ["empty", "revoked"]:
            self.run("sh", "-c", f"mkdir {name}; cp {name}.crl {name}; openssl rehash {name}")

    def certify_server(self, name, issuer, host):
        self.certify(name, *signed_by(issuer), *LEAF, "-addext", f"subjectAltName=DNS:{host}")

    def act_as(self, issuer, *command):
        keys = ("-cert", f"{issuer}.crt", "-keyfile", f"{issuer}.key")
        self.run("openssl", "ca", "-batch", "-notext", "-config", "ca.cnf", *keys, *command)

    def show(self, name, *chain, options=()):
        self.kill()
        links = " ".join(f"{link}.crt" for link in [name, *chain])
        self.run("sh", "-c", f"cat {links} > data/server.crt; cp {name}.key data/server.key")
        self.start(*options)


@pytest.fixture(scope="module")
def cluster():
    cluster = Cluster()
    yield cluster
    cluster.close()


class Clients:
    """Obol and psql, with one home, and with public-ca as the system's only root."""

    def __init__(self, market, cluster, monkeypatch):
        self.market, self.cluster, self.monkeypatch = market, cluster, monkeypatch
        market.certify("bank", "bank.localhost", "bank")
        for pattern in ["*.crt", "*.crl"]:
            for file in cluster.home.glob(pattern):
                shutil.copy(file, market.home)
        for folder in ["empty", "revoked"]:
            shutil.copytree(cluster.home / folder, market.home / folder)
        for name in [name for name in os.environ if name.startswith("PG")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("HOME", str(market.home))
        monkeypatch.setenv("SSL_CERT_FILE", str(market.home / "public-ca.crt"))

    def url(self, settings, login=f"obol:{PASSWORD}"):
        return (
            f"postgres://{login}@localhost:{self.cluster.port}/{self.cluster.database}?{settings}"
        )

    def check(self, url, exits):
        self.market.configure("bank", "bank", self.market.port("bank"), url, BANK)
        return self.market.obol("check", "bank.toml", exits=exits).stderr

    def agree(self, settings, refusal=None, **variables):
        """Both connect, or else both refuse and Obol gives this cause."""
        url = self.url(settings)
        with self.monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            command = [self.cluster.programs / "psql", "-Xwc", "SELECT 1", url]
            psql = subprocess.run(command, cwd=self.market.home, capture_output=True, check=False)
            assert (psql.returncode == 0) == (refusal is None), (settings, psql.stderr)
            assert (refusal or "in order") in self.check(url, 1 if refusal else 0), settings


@pytest.fixture
def clients(market, cluster, monkeypatch):
    return Clients(market, cluster, monkeypatch)


@pytest.mark.parametrize("server", ["by-public-ca", "public-misnamed"])
def test_a_root_file_shuts_out_the_systems_roots_wherever_it_is_named(clients, cluster, server):
    cluster.show(server)
    unknown = "no current, self-signed CA"
    for mode in ["require", "verify-ca", "verify-full"]:
        clients.agree(f"sslmode={mode}&sslrootcert=ca.crt", unknown)
        clients.agree(f"sslmode={mode}", unknown, PGSSLROOTCERT="ca.crt")
    clients.agree("", unknown, PGSSLMODE="require", PGSSLROOTCERT="ca.crt")
    clients.agree("sslmode=verify-ca", "no root certificate")
    clients.agree("sslmode=require")

    home = clients.market.home
    (home / ".postgresql").mkdir()
    shutil.copy(home / "ca.crt", home / ".postgresql/root.crt")
    clients.agree("sslmode=require", unknown)
    # Both go on without TLS, which this server does not allow.
    clients.agree("sslmode=prefer", "no encryption")


def test_only_verify_full_checks_the_name(clients, cluster):
    cluster.show("misnamed")
    clients.agree("sslmode=require&sslrootcert=ca.crt")
    clients.agree("sslmode=verify-ca&sslrootcert=ca.crt")
    clients.agree("sslmode=verify-full&sslrootcert=ca.crt", "not for the name localhost")


def test_the_systems_roots_count_only_with_the_name(clients, cluster):
    """psql knows sslrootcert=system only from version 16, so it is not asked."""
    cluster.show("by-public-ca")
    clients.check(clients.url("sslrootcert=system"), 0)
    clients.check(clients.url("sslmode=verify-full"), 0)
    assert "verify-full" in clients.check(clients.url("sslrootcert=system&sslmode=require"), 1)
    cluster.show("public-misnamed")
    clients.check(clients.url("sslmode=verify-full"), 1)
    assert "not for the name" in clients.check(clients.url("sslrootcert=system"), 1)


@pytest.mark.parametrize(
    ("chain", "roots", "refusal"),
    [
        ("by-middle middle", "ca", None),
        ("by-middle", "chain", None),
        ("not-ca", "not-ca", None),
        ("by-middle middle", "middle", "self-signed CA"),
        ("by-old-ca", "old-ca", "self-signed CA"),
        ("by-not-ca", "not-ca", "self-signed CA"),
        ("by-no-signer no-signer", "ca", "self-signed CA"),
        ("by-too-deep too-deep", "shallow-ca", "PathLen"),
    ],
)
def test_the_chain_must_end_in_a_sound_root(clients, cluster, chain, roots, refusal):
    cluster.show(*chain.split())
    clients.agree(f"sslmode=verify-full&sslrootcert={roots}.crt", refusal)


def test_crls_apply(clients, cluster):
    cluster.show("by-ca")
    verified = "sslmode=verify-full&sslrootcert=ca.crt"
    clients.agree(f"{verified}&sslcrl=empty.crl")
    clients.agree(f"{verified}&sslcrldir=empty")
    clients.agree(f"{verified}&sslcrl=revoked.crl", "revoked")
    clients.agree(f"{verified}&sslcrl=both.crl", "revoked")
    clients.agree(f"{verified}&sslcrl=stale.crl", "a CRL has expired")
    clients.agree(f"{verified}&sslcrl=other.crl", "has no CRL")
    clients.agree(verified, "revoked", PGSSLCRL="revoked.crl")
    clients.agree(verified, "revoked", PGSSLCRLDIR="revoked")
    clients.agree(verified, "holds no CRL", PGSSLCRLDIR="ca")

    home = clients.market.home
    (home / ".postgresql").mkdir()
    shutil.copy(home / "revoked.crl", home / ".postgresql/root.crl")
    clients.agree(verified, "revoked")


def test_no_demand_of_libpqs_is_ignored(clients, cluster):
    cluster.show("by-ca", options=("-c", "ssl_max_protocol_version=TLSv1.2"))
    clients.agree("sslmode=require&ssl_max_protocol_version=TLSv1.2")
    clients.agree("sslmode=require&ssl_min_protocol_version=TLSv1.3", "TLS failed")
    clients.agree("sslmode=require", "TLS failed", PGSSLMINPROTOCOLVERSION="TLSv1.3")
    clients.agree("", "PGGSSENCMODE", PGGSSENCMODE="require")
    clients.agree("", "PGTARGETSESSIONATTRS", PGTARGETSESSIONATTRS="standby")
    cluster.show("by-ca", options=("-c", "ssl=off"))
    clients.agree("sslrootcert=ca.crt&sslmode=require", "does not offer TLS")
    clients.agree("", "PGCHANNELBINDING", PGCHANNELBINDING="require")


def test_pgpass_is_read_and_nothing_is_left_behind(clients, cluster, monkeypatch, tmp_path_factory):
    cluster.show("by-ca")
    temporary = tmp_path_factory.mktemp("t")
    monkeypatch.setenv("TMPDIR", str(temporary))
    passwords = clients.market.home / ".pgpass"
    passwords.write_text(f"localhost:{cluster.port}:{cluster.database}:obol:{PASSWORD}\n")
    passwords.chmod(0o600)
    url = clients.url("sslrootcert=ca.crt", login="obol")
    clients.check(url, 0)
    clients.market.run("bank open bank.toml alice --holder alice@example.org")
    assert not list(temporary.iterdir())

    clients.market.start("bank")
    assert [folder.stat().st_mode & 0o777 for folder in temporary.iterdir()] == [0o700]
    clients.market.running["bank"].terminate()
    clients.market.running["bank"].wait()
    assert not list(temporary.iterdir())

    monkeypatch.setenv("TMPDIR", str(temporary / "absent"))
    assert "set TMPDIR" in clients.check(url, 1)
