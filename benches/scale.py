"""Whether a request costs more when a server holds more."""

from collections.abc import Callable
from functools import partial

from figures import Plan, cpu_us, per_second, say, show
from measure import MeasurementError, resident_mib
from town import Server, Town, open_town

BUYERS = 16
LARGE_CACHE = "max_cached_credentials = 1000000\nmax_cache_bytes = 4294967296\n"


def credentials(plan: Plan) -> None:
    say("Merchant CPU per request, by credentials in its cache")
    with open_town() as town:
        shops = {
            f"{count:,} credentials": _licensed(plan, town, f"shop{count}", count, 1, LARGE_CACHE)
            for count in (10_000, 1_000_000)
        }
        _compare(plan, shops)


def issuers(plan: Plan) -> None:
    say("Merchant CPU per request, by issuers that each have a rule, with 10,000 credentials")
    with open_town() as town:
        shops = {
            f"{count:,} issuers": _licensed(plan, town, f"shop{count}", 10_000, count, "")
            for count in (10, 10_000)
        }
        _compare(plan, shops)


def cache(plan: Plan) -> None:
    say("Merchant CPU per request, with the credential cache on and off")
    with open_town() as town:
        file = town.credentials(count=1, buyers=1)
        shops = {
            "on": town.open_shop("cached"),
            "off": town.open_shop("uncached", limits="max_cached_credentials = 0\n"),
        }

        def request(shop: Server) -> float:
            options = [f"--credentials={file}", "--buyers=1", plan.duration]
            item = f"{shop.url}/licensed/1k.bin"
            return cpu_us(town.load("requests", item, *options, watch=[shop]))

        cost = plan.measure("µs", {name: partial(request, shop) for name, shop in shops.items()})
        show("off over on", [cost["off"] / cost["on"]], "times")


def ledger(plan: Plan) -> None:
    say("Purchases, by orders in the ledger at the first round")
    with open_town() as small, open_town() as large:
        towns = {"100,000 orders": (small, 100_000), "1,000,000 orders": (large, 1_000_000)}
        shops = {name: town.open_shop() for name, (town, _) in towns.items()}
        for name, (town, orders) in towns.items():
            bounds = [f"--count={orders}", "--seconds=3000"]
            if town.buy(shops[name], "1k.bin", 256, *bounds, timeout=3600).operations < orders:
                raise MeasurementError(f"the ledger did not reach {name} in time")
        rounds = plan.alternate(
            {
                name: partial(town.buy, shops[name], "1k.bin", 256, plan.duration)
                for name, (town, _) in towns.items()
            }
        )
        cpu, rates = [], []
        for name, (town, _) in towns.items():
            cpu.append(show(f"{name}: bank CPU", [cpu_us(r, 1) for r in rounds[name]], "µs"))
            rates.append(show(f"{name}: rate", [per_second(r) for r in rounds[name]], "a second"))
            show(f"{name}: bank resident", [resident_mib(town.bank.pid)], "MiB")
            show(f"{name}: database", [(town.home / "bank.db").stat().st_size / 2**20], "MiB")
            town.audit()
        show("growth in bank CPU", [cpu[1] / cpu[0]], "times")
        show("growth in time", [rates[0] / rates[1]], "times")


def _licensed(
    plan: Plan, town: Town, name: str, count: int, issuer_count: int, limits: str
) -> tuple[Server, Callable[[], float]]:
    """A shop whose cache holds that many credentials, and a round that picks among them all."""
    shop = town.open_shop(name, issuers=issuer_count, limits=limits)
    file = town.credentials(count=count, buyers=BUYERS, issuers=issuer_count)
    item = f"{shop.url}/licensed/1k.bin"
    load = ["requests", item, f"--credentials={file}", f"--buyers={BUYERS}"]
    town.load(*load, "--show-all", "--count=1", timeout=1800)

    def request() -> float:
        done = town.load(*load, plan.duration, watch=[shop])
        if (misses := shop.metric("credential_cache_misses_total")) != count:
            raise MeasurementError(f"{count} credentials made {misses} cache misses")
        return cpu_us(done)

    return shop, request


def _compare(plan: Plan, shops: dict[str, tuple[Server, Callable[[], float]]]) -> None:
    small, large = plan.measure("µs", {name: side for name, (_, side) in shops.items()}).values()
    for name, (shop, _) in shops.items():
        show(f"{name}: resident", [resident_mib(shop.pid)], "MiB")
    show("growth", [large / small], "times")
