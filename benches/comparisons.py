"""Obol beside each peer. Every comparison gives a ratio where higher is better for Obol."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial

import primitives
import wallet
from figures import Plan, cpu_us, per_second, say, show
from measure import Round
from peers.apache import ApacheNegotiate
from peers.mit import MitKerberos
from peers.nginx import Listener, Nginx, NginxProxies
from peers.postgres import Postgres
from town import Server, Town, open_town, scratch

OBOL, WITH_TLS = "Obol", "Obol with TLS"
PGBENCH_CLIENTS = (1, 2, 4, 16, 64)
BUYERS = 256
READERS = 16
LARGE_FILE_GIB = 0.25

Shops = dict[str, tuple[Town, Server]]


def ticket_vs_mit_pkinit(plan: Plan) -> float:
    say("Server CPU per ticket, RSA-2048 throughout")
    with scratch() as folder, MitKerberos(folder) as mit:
        peer = partial(mit.pkinit_cpu_us, plan.seconds)
        return _tickets(plan, "rsa", f"{mit.version()}, PKINIT", peer, primitives.RSA_TICKET)


def ticket_vs_nginx_mtls(plan: Plan) -> float:
    say("Server CPU per ticket or handshake, P-256 throughout")
    with scratch() as folder, Nginx(folder) as nginx:
        peer = partial(nginx.handshake_cpu_us, plan.seconds)
        return _tickets(plan, "p256", nginx.version(), peer, primitives.P256_TICKET)


def verify_vs_mit_rd_req(plan: Plan) -> float:
    say("CPU to verify one request, in process")
    with scratch() as folder, MitKerberos(folder) as mit, open_town() as town:

        def verify() -> float:
            done = town.load("verify", "--count=100000", plan.duration)
            return done.generator_cpu_seconds / done.operations * 1e6

        peer = f"{mit.version()}, krb5_rd_req"
        cost = plan.measure("µs", {peer: partial(mit.rd_req_cpu_us, plan.seconds), OBOL: verify})
    primitives.show_distance(cost[OBOL], primitives.VERIFY)
    return cost[peer] / cost[OBOL]


def request_vs_apache_negotiate(plan: Plan) -> float:
    with (
        scratch() as folder,
        MitKerberos(folder / "mit") as mit,
        ApacheNegotiate(folder / "apache", mit) as apache,
        _plain_and_tls() as shops,
    ):

        def compare(clients: int) -> float:
            say(f"Server CPU per keep-alive request for 1 KiB, {clients} at a time")

            def request(town: Town, shop: Server) -> float:
                file = town.credentials(count=clients, buyers=clients)
                options = [f"--credentials={file}", f"--buyers={clients}", plan.duration]
                item = f"{shop.url}/licensed/1k.bin"
                return cpu_us(town.load("requests", item, *options, watch=[shop]))

            peer = {apache.version(): partial(apache.request_cpu_us, plan.seconds, clients)}
            cost = plan.measure("µs", peer | _each(shops, request))
            primitives.show_distance(cost[OBOL], primitives.REQUEST)
            return cost[apache.version()] / cost[OBOL]

        ratio = compare(1)
        show("the same ratio with 16 at a time", [compare(16)], "times")
        return ratio


def purchases_vs_pgbench(plan: Plan) -> float:
    say(f"Durable transactions, and whole purchases of 1 KiB by {BUYERS} buyers")
    with (
        scratch() as folder,
        Postgres(folder) as postgres,
        _plain_and_tls() as shops,
        open_town(database=postgres.new_database("bank")) as on_postgres,
    ):
        shops["Obol, the bank on PostgreSQL"] = (on_postgres, on_postgres.open_shop())
        plain_rounds: list[Round] = []

        def buy(town: Town, shop: Server, *options: str) -> float:
            done = town.buy(shop, "1k.bin", BUYERS, plan.duration, *options)
            if (town, shop) == shops[OBOL] and not options:
                plain_rounds.append(done)
            return per_second(done)

        peers = {
            f"{postgres.version()}, {clients} at a time": partial(
                postgres.tpcb_per_second, plan.seconds, clients
            )
            for clients in PGBENCH_CLIENTS
        }
        slow = {"Obol, the quote in a call of its own": partial(buy, *shops[OBOL], "--quote-first")}
        rate = plan.measure("a second", {**peers, **_each(shops, buy), **slow})
        for town, _ in shops.values():
            town.audit()
    buyers_us = [done.generator_cpu_seconds / done.operations * 1e6 for done in plain_rounds]
    total_us = (
        show("CPU per purchase: buyer", buyers_us, "µs")
        + show("CPU per purchase: merchant", [cpu_us(done, 0) for done in plain_rounds], "µs")
        + show("CPU per purchase: bank", [cpu_us(done, 1) for done in plain_rounds], "µs")
    )
    primitives.show_distance(total_us, primitives.PURCHASE)
    primitives.show_sync_time()
    return rate[OBOL] / max(rate[name] for name in peers)


def goods_vs_nginx_tls(plan: Plan) -> float:
    say("Server CPU per GiB")
    with scratch() as folder, Nginx(folder) as nginx, _plain_and_tls() as shops:
        size_bytes = int(LARGE_FILE_GIB * 2**30)
        files = [town.stock("priced/large.bin", size_bytes) for town, _ in shops.values()]

        def deliver(town: Town, shop: Server) -> float:
            return cpu_us(town.buy(shop, "large.bin", 1, plan.duration)) / 1e6 / LARGE_FILE_GIB

        peer = {nginx.version(): partial(nginx.bulk_cpu_seconds_per_gib, plan.seconds, files[0])}
        cost = plan.measure("s", peer | _each(shops, deliver))
        primitives.show_distance(cost[OBOL] * 1e6, primitives.GIB_OF_GOODS)
        return cost[nginx.version()] / cost[OBOL]


def site_vs_nginx_proxy(plan: Plan) -> float:
    say(f"The proxy's CPU per keep-alive request for a licensed 1 KiB, {READERS} at a time")
    with scratch() as folder, NginxProxies(folder) as nginx, open_town() as town:
        shop = town.open_site(nginx.upstream.port)
        url = shop.url + nginx.PATH
        headers = wallet.browser_with_pass(town, shop, url, nginx.file.read_bytes()).headers(url)
        plain = f"{nginx.version()}, proxy_pass"
        keepalive = f"{plain} with upstream keep-alive"
        proxies = {
            plain: nginx.plain,
            keepalive: nginx.keepalive,
            OBOL: Listener(shop.pid, shop.port),
        }
        request = partial(nginx.request_cpu_us, plan.seconds, READERS, headers=headers)
        cost = plan.measure("µs", {name: partial(request, each) for name, each in proxies.items()})
    show("the ratio against upstream keep-alive", [cost[keepalive] / cost[OBOL]], "times")
    return cost[plain] / cost[OBOL]


def _tickets(
    plan: Plan, key_type: str, peer_name: str, peer: Callable[[], float], uses: primitives.Uses
) -> float:
    def tickets(town: Town, shop: Server, *more: str) -> float:
        options = [f"--key-type={key_type}", f"--count={math.ceil(plan.seconds * 1000)}", *more]
        return cpu_us(town.load("tickets", shop.url, *options, plan.duration, watch=[shop]))

    with _plain_and_tls(key_type) as shops:
        hello = {"Obol, serving the hello too": partial(tickets, *shops[OBOL], "--with-hello")}
        cost = plan.measure("µs", {peer_name: peer, **_each(shops, tickets), **hello})
    primitives.show_distance(cost[OBOL], uses)
    return cost[peer_name] / cost[OBOL]


@contextlib.contextmanager
def _plain_and_tls(key_type: str = "p256") -> Iterator[Shops]:
    with open_town(key_type=key_type) as plain, open_town(key_type=key_type, tls=True) as secure:
        yield {OBOL: (plain, plain.open_shop()), WITH_TLS: (secure, secure.open_shop())}


def _each(shops: Shops, side: Callable[[Town, Server], float]) -> dict[str, partial[float]]:
    return {name: partial(side, town, shop) for name, (town, shop) in shops.items()}
