"""Checks `clearing fit` with an independent implementation of the criterion, and races it against SciPy.

usage: compare.py CLEARING CHAIN_FILE [--best FILE] [--subsets N] [--scipy]

It fails if a curve is not monotone, if its criterion is not what the command says, or if it is
more than 1% above the best known and over 1e-5. With rows removed at random, the best known is the
better of the file's curve and SciPy's descent from it.
"""

import argparse
import csv
import io
import json
import math
import random
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq, least_squares  # type: ignore[import-untyped]
from scipy.special import ndtr  # type: ignore[import-untyped]
from scipy.stats import qmc  # type: ignore[import-untyped]

Array = NDArray[np.float64]
Row = dict[str, str]

LOWER = np.array([-2.0, 0.0, 0.0, 0.0, -300.0, 0.0])
UPPER = np.array([2.0, 1000.0, 1000.0, 5.0, 300.0, 20.0])
SLACK = 1e-12
STARTS = 80
NEGLIGIBLE = 1e-5


def time_value(forward: float, strike: float, deviation: float) -> float:
    side = 1.0 if strike >= forward else -1.0
    d1 = math.log(forward / strike) / deviation + deviation / 2
    return float(
        side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - deviation)))
    )


def implied(row: Row, column: str) -> float:
    """The volatility of one price in percent, or NaN if it has none."""
    forward, strike = float(row["forward"]), float(row["strike"])
    intrinsic = max(
        forward - strike if column.startswith("call") else strike - forward, 0.0
    )
    value = float(row[column] or 0) - intrinsic
    if not SLACK * forward < value < min(forward, strike):
        return math.nan
    deviation = brentq(
        lambda guess: time_value(forward, strike, guess) - value, 1e-9, 50.0, xtol=1e-14
    )
    return float(100 * deviation / math.sqrt(float(row["years"])))


def soft(z: Array) -> Array:
    return np.asarray(np.sqrt(z * z + 0.01) - 0.1)


@dataclass
class Chain:
    forward: float
    root_years: float
    strikes: Array
    x: Array
    bid: Array
    ask: Array

    @classmethod
    def of(cls, rows: list[Row]) -> "Chain":
        forward, root_years = (
            float(rows[0]["forward"]),
            math.sqrt(float(rows[0]["years"])),
        )
        strikes = np.array([float(row["strike"]) for row in rows])
        bid = np.array(
            [np.fmax(implied(row, "call_bid"), implied(row, "put_bid")) for row in rows]
        )
        ask = np.array(
            [np.fmin(implied(row, "call_ask"), implied(row, "put_ask")) for row in rows]
        )
        bid, ask = np.where(bid > ask, ask, bid), np.where(bid > ask, bid, ask)
        return cls(
            forward,
            root_years,
            strikes,
            np.log(strikes / forward) / root_years,
            bid,
            ask,
        )

    def curve(self, parameters: Array) -> tuple[Array, Array]:
        """The volatility and its slope at each strike."""
        s, a, b, c, d, e = parameters
        y = self.x - s / self.root_years
        bell = np.exp(-c * y * y)
        free = a + b * (1 - bell) + d * (np.arctan(e * y) / e if e else y)
        volatility = np.clip(free, 1, 1000)
        slope = 0.01 * (2 * b * c * y * bell + d / (1 + e * e * y * y))
        return volatility, np.where(volatility == free, slope, 0)

    def terms(self, parameters: Array) -> Array:
        volatility, _ = self.curve(parameters)
        miss = np.fmax(np.fmax(self.bid - volatility, volatility - self.ask), 0)
        pull = soft(volatility - (self.bid + self.ask) / 2) / (1 + self.ask - self.bid)
        z = soft(miss) + 0.1 * np.nan_to_num(pull)
        return np.asarray(np.expm1(z / (z + 20)) / (1 + (self.x / 0.5) ** 2))

    def is_monotone(self, parameters: Array) -> bool:
        volatility, slope = self.curve(parameters)
        deviation = volatility / 100 * self.root_years
        d2 = -self.x * self.root_years / deviation - deviation / 2
        call = self.forward * ndtr(d2 + deviation) - self.strikes * ndtr(d2)
        by_strike = np.exp(-d2 * d2 / 2) / math.sqrt(math.tau) * slope - ndtr(d2)
        # The slack is a little wider than the rule's, for this code's own rounding.
        slack = 1.01 * SLACK
        return bool(
            np.all(np.diff(call) <= slack * self.forward)
            and np.all(np.diff(call + self.strikes) >= -slack * self.forward)
            and np.all((by_strike <= slack) & (by_strike >= -1 - slack))
        )

    def admissible_criterion(self, parameters: Array) -> float:
        return (
            float(self.terms(parameters).sum())
            if self.is_monotone(parameters)
            else math.inf
        )

    def descend(self, start: Array) -> Array:
        """SciPy's least squares on residuals whose squares sum to the criterion."""

        def residuals(parameters: Array) -> Array:
            side = np.where(self.curve(parameters)[0] < middle, -1, 1)
            return np.asarray(side * np.sqrt(np.maximum(self.terms(parameters), 0)))

        middle = self.middles()
        start = np.clip(start, LOWER, UPPER)
        return np.asarray(
            least_squares(residuals, start, bounds=(LOWER, UPPER), x_scale="jac").x
        )

    def middles(self) -> Array:
        return np.asarray(
            (np.fmin(self.bid, self.ask) + np.fmax(self.bid, self.ask)) / 2
        )

    def starts(self) -> list[Array]:
        """The first-day curve, and then a spread of shapes."""
        middle = self.middles()
        a = middle[np.argmin(np.where(np.isnan(middle), np.inf, np.abs(self.x)))]
        least = [-0.8 * self.root_years, 0.7 * a, 0, 0.05, -50, 0.2]
        most = [0.8 * self.root_years, 1.3 * a, 120, 2, 50, 10]
        spread = qmc.scale(qmc.Halton(6, seed=1).random(STARTS - 1), least, most)
        return [np.array([0, a, 0, 1, 0, 1]), *spread]


def read(path: Path) -> dict[str, list[Row]]:
    series: dict[str, list[Row]] = {}
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            series.setdefault(row["series"], []).append(row)
    return series


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_fit(clearing: str, rows: list[Row]) -> tuple[Array, float, float]:
    """The command's parameters and criterion for one series, and its processor time in seconds."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    started = children_seconds()
    command = [clearing, "fit", "-", "--json", "--threads", "1"]
    output = subprocess.run(
        command, input=text.getvalue(), capture_output=True, text=True, check=True
    )
    seconds = children_seconds() - started
    (fitted,) = json.loads(output.stdout)
    return (
        np.array([fitted["params"][name] for name in "sabcde"]),
        fitted["criterion"],
        seconds,
    )


def checked_fit(clearing: str, rows: list[Row], chain: Chain) -> tuple[float, float]:
    parameters, claimed, seconds = run_fit(clearing, rows)
    criterion = chain.admissible_criterion(parameters)
    if not math.isclose(criterion, claimed, rel_tol=1e-5, abs_tol=1e-9):
        sys.exit(
            f"{rows[0]['series']}: the command says {claimed}, but its curve gives {criterion}"
        )
    return criterion, seconds


def ratio_of(criterion: float, best: float) -> float:
    return 1.0 if criterion < NEGLIGIBLE else criterion / best


def subset_ratios(
    clearing: str, rows: list[Row], known: Array, count: int
) -> list[float]:
    """The criterion over the best known, with a tenth to a half of the rows removed."""
    generator, ratios = random.Random(1), []
    for index in range(count):
        kept = [row for row in rows if generator.random() > 0.1 * (1 + index % 5)]
        chain = Chain.of(kept)
        best = min(
            chain.admissible_criterion(known),
            chain.admissible_criterion(chain.descend(known)),
        )
        ratios.append(ratio_of(checked_fit(clearing, kept, chain)[0], best))
    return ratios


def race(chain: Chain, count: int) -> str:
    started = time.process_time()
    found = [chain.descend(start) for start in chain.starts()[:count]]
    seconds = time.process_time() - started
    lowest = min(float(chain.terms(parameters).sum()) for parameters in found)
    monotone = min(chain.admissible_criterion(parameters) for parameters in found)
    return f"SciPy from {count}: {monotone:.6f} monotone, {lowest:.6f} any, in {seconds * 1e3:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clearing")
    parser.add_argument("chains", type=Path)
    parser.add_argument(
        "--best", type=Path, help="each series' best known curve and criterion"
    )
    parser.add_argument(
        "--subsets", type=int, default=0, help="fits of each series with rows removed"
    )
    parser.add_argument(
        "--scipy", action="store_true", help="also fit with least_squares"
    )
    arguments = parser.parse_args()
    best = read(arguments.best) if arguments.best else None

    is_good = True
    for name, rows in read(arguments.chains).items():
        rows.sort(key=lambda row: float(row["strike"]))
        chain = Chain.of(rows)
        criterion, seconds = checked_fit(arguments.clearing, rows, chain)
        print(f"{name}: {criterion:.6f} in {seconds * 1e3:.1f} ms")
        if best is not None:
            (known,) = best[name]
            ratio = ratio_of(criterion, float(known["criterion"]))
            parameters = np.array([float(known[letter]) for letter in "sabcde"])
            worst = max(
                subset_ratios(arguments.clearing, rows, parameters, arguments.subsets),
                default=0,
            )
            print(
                f"  {ratio:.4f} of the best known; at worst {worst:.4f} in {arguments.subsets} subsets"
            )
            is_good &= max(ratio, worst) <= 1.01
        if arguments.scipy:
            print(f"  {race(chain, 1)}\n  {race(chain, STARTS)}")
    sys.exit(0 if is_good else "a curve is too far above the best known")


if __name__ == "__main__":
    main()
