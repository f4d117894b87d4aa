"""Taking rounds in turn, and reporting their medians and spread."""

import statistics
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from measure import Round

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """How many rounds each side gets, and how long one lasts."""

    rounds: int
    seconds: float

    @property
    def duration(self) -> str:
        """The load generator's option."""
        return f"--seconds={self.seconds}"

    def alternate(self, sides: Mapping[str, Callable[[], T]]) -> dict[str, list[T]]:
        """Runs the sides in turn, so that a slow minute falls on all of them."""
        results: dict[str, list[T]] = {name: [] for name in sides}
        for _ in range(self.rounds):
            for name, side in sides.items():
                results[name].append(side())
        return results

    def measure(self, unit: str, sides: Mapping[str, Callable[[], float]]) -> dict[str, float]:
        """Alternates, prints each side, and gives the medians."""
        return {name: show(name, values, unit) for name, values in self.alternate(sides).items()}


def show(name: str, values: Sequence[float], unit: str) -> float:
    """Prints the median, with the least and the greatest value, and gives the median."""
    median = statistics.median(values)
    spread = f" ({digits(min(values))} to {digits(max(values))})" if len(values) > 1 else ""
    say(f"  {name:<52}{digits(median):>8} {unit}{spread}")
    return median


def cpu_us(done: Round, watched: int = 0) -> float:
    """The CPU that one operation cost a watched process."""
    return done.cpu_seconds[watched] / done.operations * 1e6


def per_second(done: Round) -> float:
    return done.operations / done.seconds


def digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
