"""Measures Obol beside its peers. Figures go to stderr as they come, and the ratios to stdout."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Callable
from typing import NamedTuple

import comparisons
import scale
import wallet
from figures import Plan, say, show
from measure import MeasurementError


class Comparison(NamedTuple):
    measure: Callable[[Plan], float]
    floor: float
    goal: float


COMPARISONS = {
    comparison.measure.__name__: comparison
    for comparison in (
        Comparison(comparisons.ticket_vs_mit_pkinit, 20, 40),
        Comparison(comparisons.ticket_vs_nginx_mtls, 4, 8),
        Comparison(comparisons.verify_vs_mit_rd_req, 4, 10),
        Comparison(comparisons.request_vs_apache_negotiate, 5, 12),
        Comparison(comparisons.purchases_vs_pgbench, 1.5, 3),
        Comparison(comparisons.goods_vs_nginx_tls, 0.7, 1.1),
        Comparison(comparisons.site_vs_nginx_proxy, 0.7, 1),
    )
}

OBOL_ALONE: dict[str, Callable[[Plan], None]] = {
    "latency": wallet.latency,
    "memory": wallet.memory,
    "cards": wallet.cards,
    "convert": wallet.convert,
    "cache": scale.cache,
    "issuers": scale.issuers,
    "credentials": scale.credentials,
    "ledger": scale.ledger,
}

# Latency comes first, because some file systems are slow to make a file soon after many are deleted.
PARTS = list(dict.fromkeys(["latency", *COMPARISONS, *OBOL_ALONE]))


def main() -> None:
    options = parse_options()
    plan, ratios = Plan(options.rounds, options.seconds), {}
    say(f"{os.cpu_count()} processors, {platform.platform()}, load {os.getloadavg()[0]:.2f}")
    say(f"Medians of {plan.rounds} rounds of up to {plan.seconds:g} s, with their range")
    for part in options.parts or (COMPARISONS if options.json else PARTS):
        say("")
        if part in COMPARISONS:
            ratios[part] = show(part, [COMPARISONS[part].measure(plan)], "times")
        else:
            OBOL_ALONE[part](plan)
    say("")
    if options.json:
        print(json.dumps({key: round(ratio, 2) for key, ratio in ratios.items()}))
        return
    for key, ratio in ratios.items():
        print(f"{key:<30}{ratio:>7.2f}  {verdict(ratio, COMPARISONS[key])}")


def verdict(ratio: float, comparison: Comparison) -> str:
    floor, goal = (f"{bound:g}" for bound in (comparison.floor, comparison.goal))
    if ratio >= comparison.goal:
        return f"meets the goal of {goal}"
    if ratio >= comparison.floor:
        return f"meets the floor of {floor}, and not the goal of {goal}"
    return f"is under the floor of {floor}"


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--json", action="store_true", help="print the ratios as one object")
    parser.add_argument("--rounds", type=int, default=5, help="for each side (default: 5)")
    parser.add_argument("--seconds", type=float, default=2, help="for each round (default: 2)")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if not (1 <= options.rounds <= 100 and 0.1 <= options.seconds <= 60):
        parser.error("give 1 to 100 rounds, of 0.1 to 60 seconds")
    return options


if __name__ == "__main__":
    try:
        main()
    except MeasurementError as error:
        sys.exit("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
