"""MIT's kinit, with a certificate, straight to a merchant."""

import random
import socket
import socketserver
import struct
import threading

import pytest

from town import wait_for

KRB_ERROR = 0x7E


def certify(town, name, key_type="p256", ca="ca", realm="example.org"):
    names = ("--name", f"{name}@{realm}", "--out", name)
    town.obol("authority", "issue", ca, "--role", "person", *names, "--key-type", key_type)


def read_frame(stream):
    return stream.read(struct.unpack(">I", stream.read(4))[0])


def exchange(port, message, length=None):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as tcp:
        tcp.sendall(struct.pack(">I", length or len(message)) + message)
        return read_frame(tcp.makefile("rb"))


def error_code(reply):
    assert reply[0] == KRB_ERROR
    return reply[reply.index(b"\xa6\x03\x02\x01") + 4]


@pytest.mark.parametrize(
    ("key_type", "settings", "traced"),
    [
        ("p256", "", "Request or response is too big for UDP"),
        ("rsa", "udp_preference_limit = 1\npkinit_dh_min_bits = 4096", "Initiating TCP connection"),
        ("p384", "permitted_enctypes = aes128-cts-hmac-sha1-96", "aes128-cts/"),
    ],
)
def test_kinit_gets_a_ticket_that_curl_can_use(market, kerberos, key_type, settings, traced):
    certify(market, "carol", key_type)
    kerberos.configure(settings)
    trace = kerberos.kinit("carol")
    assert traced in trace
    # RFC 8636 with SHA-512.
    assert "PKINIT client used KDF 2B06010502030603" in trace
    listed = kerberos.run("klist")
    assert "HTTP/shop.localhost@EXAMPLE.ORG" in listed and "krbtgt" not in listed
    assert kerberos.curl(market.url("shop", "/free/a.txt")).body == "the goods in free"
    assert kerberos.curl(market.url("shop", "/papers/a.txt")).status == 402


def test_the_keytab_opens_a_ticket_in_any_trusted_realm(market, kerberos):
    config = market.home / "shop.toml"
    config.write_text(
        config.read_text().replace('["example.org"]', '["example.org", "other.example"]')
    )
    wait_for(lambda: "reloaded" in market.log("shop"), "the realm is trusted")
    certify(market, "dora", realm="other.example")
    kerberos.configure(realm="OTHER.EXAMPLE")
    kerberos.kinit("dora", "dora@OTHER.EXAMPLE")
    market.obol("keytab", "shop.toml", "--out", "shop.keytab")
    service = "HTTP/shop.localhost@OTHER.EXAMPLE"
    assert "entry valid" in kerberos.run("kvno", "--cached-only", "-k", "shop.keytab", service)


def test_kinit_is_refused_what_pkda_would_refuse(market, kerberos):
    def refusal(*arguments, **options):
        printed = kerberos.kinit(*arguments, **options, succeeds=False)
        assert not (market.home / "tickets").exists()
        return printed

    certify(market, "carol")
    assert "Server not found" in refusal("carol", service=None)
    assert "Server not found" in refusal("carol", service="HTTP/bank.localhost")
    assert "Client name mismatch" in refusal("carol", "alice@EXAMPLE.ORG")

    market.obol("authority", "init", "rogue", "--realm", "example.org")
    certify(market, "mallory", ca="rogue")
    # kinit checks its own certificate first, so it must believe in that CA.
    settings = market.home / "krb5.conf"
    both = "pkinit_anchors = FILE:rogue/anchor.pem\npkinit_anchors"
    settings.write_text(settings.read_text().replace("pkinit_anchors", both))
    assert "Client not trusted" in refusal("mallory")

    market.obol("authority", "revoke", "ca", "carol@example.org")
    wait_for(lambda: "reloaded" in market.log("shop"), "the CRL is read")
    assert "Revoked certificate" in refusal("carol")

    certify(market, "dora", realm="other.example")
    kerberos.configure(realm="OTHER.EXAMPLE")
    assert "not found in Kerberos database" in refusal("dora", "dora@OTHER.EXAMPLE")


def test_kinit_refuses_a_server_with_another_name(market, kerberos):
    certify(market, "carol")
    settings = market.home / "krb5.conf"
    settings.write_text(settings.read_text().replace("= shop.localhost", "= bank.localhost"))
    assert "KDC name mismatch" in kerberos.kinit("carol", succeeds=False)


def test_a_request_counts_once_and_no_change_to_it_earns_a_ticket(market, kerberos):
    port, sent = market.port("pkinit"), []

    class Recorder(socketserver.StreamRequestHandler):
        def handle(self):
            sent.append(read_frame(self.rfile))
            reply = exchange(port, sent[-1])
            self.wfile.write(struct.pack(">I", len(reply)) + reply)

    certify(market, "carol")
    with socketserver.TCPServer(("127.0.0.1", 0), Recorder) as recorder:
        threading.Thread(target=recorder.serve_forever, daemon=True).start()
        market.ports["pkinit"] = recorder.server_address[1]
        kerberos.configure("udp_preference_limit = 1")
        kerberos.kinit("carol")
        recorder.shutdown()
    request = sent[-1]
    assert error_code(exchange(port, request)) == 34

    chance = random.Random(7)
    for _ in range(150):
        changed = bytearray(request)
        changed[chance.randrange(len(changed))] ^= 1 << chance.randrange(8)
        assert exchange(port, bytes(changed))[0] == KRB_ERROR
    assert error_code(exchange(port, b"", length=1 << 30)) == 61

    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(60)
        # Junk gets no answer, so the first that comes is to the request.
        udp.sendto(b"junk", ("127.0.0.1", port))
        udp.sendto(sent[0], ("127.0.0.1", port))
        reply = udp.recv(4096)
    assert error_code(reply) == 52 and len(reply) <= len(sent[0])
    assert "panicked" not in market.log("shop")


def test_kinit_shares_the_limit_on_ticket_requests(market):
    config = market.home / "shop.toml"
    limit = "[limits]\nmax_ticket_requests_per_second = 0\n[[trust]]"
    config.write_text(config.read_text().replace("[[trust]]", limit))
    wait_for(lambda: "reloaded" in market.log("shop"), "the limit is read")
    reply = exchange(market.port("pkinit"), b"anything")
    assert error_code(reply) == 29 and b"max_ticket_requests_per_second" in reply


def test_a_ticket_for_later_is_refused_as_such(market, kerberos):
    certify(market, "carol")
    asked = ("-X", "X509_user_identity=FILE:carol.pem,carol.key", "-S", "HTTP/shop.localhost")
    refused = kerberos.run("kinit", "-s", "1h", *asked, "carol@EXAMPLE.ORG", succeeds=False)
    assert "ineligible for postdating" in refused
