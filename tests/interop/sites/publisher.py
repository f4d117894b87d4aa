"""A publisher's site behind a merchant, and a reader with a wallet."""

import os
import socket
from pathlib import Path

from town import Town, wait_for

HERE = Path(__file__).parent
LICENCE = """
[[merchant.offer]]
path = "/**"
price = "0.50"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
price = "0"
"""
# One process, so that it reads the test's files as their owner and leaves no worker behind.
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    include /etc/nginx/mime.types;
    access_log off;
    client_body_temp_path nginx-temp;
    fastcgi_temp_path nginx-temp;
    proxy_temp_path nginx-temp;
    scgi_temp_path nginx-temp;
    uwsgi_temp_path nginx-temp;
    include site.conf;
}
"""
CADDY = """{
	admin off
	auto_https off
	default_bind 127.0.0.1
}
import site.caddy
"""


class Publisher(Town):
    """Alice is a student with 10.00, and has not yet been to the shop."""

    def __init__(self, home):
        self.https = set()
        super().__init__(home)
        self.folder = home / "shop"
        self.wallet = f"http://localhost:{self.port('proxy')}"

    def url(self, name, path=""):
        url = super().url(name, path)
        return url.replace("http:", "https:", 1) if name in self.https else url

    def open(self, offers, *, upstream=None, listen="shop"):
        """Starts everything. The merchant serves `folder`, unless it is given an upstream's port."""
        self.bank()
        self.server("uni", "issuer", "[issuer]")
        self.person("alice", "10")
        self.obol("issuer", "add", "uni.toml", "alice@example.org", "--group", "student")
        self.obol("bank", "open", "bank.toml", "shop", "--holder", "shop.localhost")
        self.certify("merchant", "shop.localhost", "shop")
        source = f'upstream = "http://127.0.0.1:{upstream}"' if upstream else 'root = "shop"'
        sections = (
            f'[merchant]\nbank = "{self.url("bank")}"\naccount = "shop"\n{source}\n'
            f"wallet_port = {self.port('proxy')}\n"
            f'[merchant.site]\nname = "The Harbour Review"\n{offers}'
        )
        self.configure("shop", "shop", self.port(listen), "shop.db", sections)
        self.start("shop")
        self.secret_link = self.proxy()

    def license(self, offers=LICENCE, **options):
        """Opens a site that is free to students, and has her wallet show that she is one."""
        self.open(offers, **options)
        membership = ("--issuer", self.url("uni"), "--group", "student")
        self.obol("wallet", "associate", self.url("shop"), *membership)

    def change_wallet(self):
        """Alice moves to another device, with a certificate of its own and an empty library."""
        self.kill("proxy")
        self.certify("person", "alice@example.org", "laptop")
        identity = ("--cert", "laptop.pem", "--key", "laptop.key", "--trust", "ca/anchor.pem")
        bank = ("--bank", self.url("bank"), "--account", "alice")
        self.obol("wallet", "init", *identity, *bank, wallet="laptop")
        self.secret_link = self.proxy("laptop")

    def nginx(self, server, name):
        """Runs nginx with one `server` block, which listens on the port of `name`."""
        (self.home / "nginx.conf").write_text(NGINX)
        (self.home / "site.conf").write_text(server)
        self.run_server(name, "nginx", "-p", self.home, "-c", "nginx.conf", "-e", "stderr")

    def caddy(self, site, name):
        """Runs Caddy with one site block, which listens on the port of `name`."""
        (self.home / "Caddyfile").write_text(CADDY)
        (self.home / "site.caddy").write_text(site)
        folders = {"XDG_CONFIG_HOME": str(self.home), "XDG_DATA_HOME": str(self.home)}
        self.run_server(name, "caddy", "run", env=os.environ | folders)

    def run_server(self, name, program, *arguments, **options):
        self.spawn(program, *arguments, program=program, ready="", **options)

        def listens():
            assert self.running[program].poll() is None, self.log(program)
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port(name))) == 0

        wait_for(listens, f"{program} listens")

    def enter(self, browser, path):
        """From the paywall through the wallet. Returns what she had to press there."""
        browser.goto(self.secret_link)
        browser.goto(self.url("shop", path))
        assert self.shows_paywall(browser), browser.text()
        browser.follow("#next")
        pressed = []
        while (step := browser.wait_until(self.next_step())) != "arrived":
            assert step not in pressed, browser.text()
            pressed.append(step)
            browser.follow("#next")
        return pressed

    def next_step(self):
        # The wallet's last page links to the merchant too, but must move on by itself.
        action = """document.querySelector('#next:not([href*="/.well-known/obol/"])')"""
        return f"location.origin == '{self.wallet}' ? {action}?.innerText : 'arrived'"

    def shows_paywall(self, browser):
        link = browser.evaluate("document.querySelector('a#next')?.href ?? ''")
        return link.startswith(f"{self.wallet}/")

    def sign_out(self, browser):
        browser.goto(self.url("shop", "/.well-known/obol/sign-out"))
        browser.follow("#next")
