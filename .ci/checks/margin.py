"""Writes a publication for the exchange's SBRF options, margins one contract of each, and compares.

The exchange gives settlement prices and margins, but not the parameters behind them. Spot, MR, IR and
the add-on were solved from the futures' margins; VR and VVR are another share's; and each option's
volatility is the one that its price implies.
"""

import csv
import json
import math
import statistics
import subprocess
import sys
from collections.abc import Iterable
from datetime import date
from pathlib import Path

SESSION = date(2026, 11, 6)
SPOT, MARGIN_RATE = 29353, 0.17
# Each future's settlement price, term in days and add-on.
FUTURES = {"SRZ6": (29814, 39, 0), "SRH7": (30857, 130, 0.005), "SRM7": (31912, 221, 0)}
IR = {60: 0.1, 90: 0.07, 180: 0.06, 270: 0.04}
VR = {30: 0.2866, 90: 0.2108, 180: 0.1939, 270: 0.1855}
VVR = {1: 0.9431, 10: 0.7542, 30: 0.3344, 90: 0.2459, 180: 0.2262, 270: 0.2164}
# For each margin: the exchange's column, and the most that our median miss, shortfall and excess may be.
KINDS = {
    "short": ("imnp", 0.01, 0.06, 0.18),
    "covered short": ("imp", 0.01, 0.06, 0.18),
    "long": ("imbuy", 0.002, 0.07, 0.12),
}

Row = dict[str, str]


def at(curve: dict[int, float], days: int) -> float:
    left = max((term for term in curve if term <= days), default=min(curve))
    right = min((term for term in curve if term > days), default=left)
    share = (days - left) / (right - left) if right > left else 0
    return curve[left] + share * (curve[right] - curve[left])


def implied(forward: float, strike: float, years: float, time_value: float) -> float:
    """Black's volatility in percent, by bisection."""
    normal, low, high = statistics.NormalDist().cdf, 1e-3, 1000.0
    for _ in range(60):
        middle = (low + high) / 2
        deviation = middle / 100 * math.sqrt(years)
        d1 = math.log(forward / strike) / deviation + deviation / 2
        call = forward * normal(d1) - strike * normal(d1 - deviation)
        is_low = call - max(forward - strike, 0) < time_value
        low, high = (middle, high) if is_low else (low, middle)
    return low


def write(path: Path, header: str, rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


def series_of(row: Row) -> str:
    """Each option is a series by itself, since a call's price and its put's may imply two volatilities."""
    return f"{row['expiry']}-{row['type']}{row['strike']}"


def publish(folder: Path, rows: list[Row]) -> None:
    series: dict[str, list[object]] = {}
    strikes: dict[str, list[object]] = {}
    for row in rows:
        code, strike = series_of(row), int(row["strike"])
        forward = FUTURES[row["future"]][0]
        days = (date.fromisoformat(row["expiry"]) - SESSION).days
        terms = [
            f"{row['expiry']}T16:00:00Z",
            days / 365,
            "",
            at(VR, days),
            at(VVR, days),
        ]
        series[code] = [row["future"], code, *terms, "false"]
        call, put = max(forward - strike, 0), max(strike - forward, 0)
        time_value = int(row["settle"]) - (call if row["type"] == "C" else put)
        volatility = implied(forward, strike, days / 365, time_value)
        strikes[code] = [code, strike, call + time_value, put + time_value, volatility]
    write(folder / "publication.csv", "sequence time", [[0, f"{SESSION}T16:00:00Z"]])
    write(
        folder / "margin_assets.csv",
        "asset kind group current_margin_rate1 current_margin_rate2 current_margin_rate3 shift_rise lot "
        "currency_add_on short_option_minimum window shifts_left volatility_curve_count "
        "concentration_limit1 concentration_limit2",
        [["SBRF", "price", "", *[MARGIN_RATE] * 3, 0, 100, 0, 0.1, 0.5, 0, 3, "", ""]],
    )
    write(
        folder / "margin_futures.csv",
        "asset contract expiry_time min_step step_price settlement_price risk_centre scale "
        "interest_risk_up interest_risk_down add_on term_days inter_month_spread",
        [
            [
                "SBRF",
                code,
                "",
                1,
                1,
                price,
                price,
                SPOT,
                *[at(IR, days)] * 2,
                add_on,
                days,
                "true",
            ]
            for code, (price, days, add_on) in FUTURES.items()
        ],
    )
    write(
        folder / "margin_series.csv",
        "future series expiry_time years price_scale volatility_risk_rate volatility_divergence_rate expiring",
        series.values(),
    )
    header = "series strike call_price put_price volatility"
    write(folder / "margin_options.csv", header, strikes.values())


def positions(rows: list[Row]) -> Iterable[list[object]]:
    for index, row in enumerate(rows):
        option = f"{series_of(row)}:{row['type']}:{row['strike']}"
        for kind in KINDS:
            yield [f"{kind} {index}", option, 1 if kind == "long" else -1]
        yield [f"covered short {index}", row["future"], 1 if row["type"] == "C" else -1]


def main(clearing: str, published: Path, folder: Path) -> None:
    with published.open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 114
    publish(folder, rows)
    write(folder / "positions.csv", "account instrument quantity", positions(rows))
    command = [
        "margin",
        f"{folder}/positions.csv",
        f"--market={folder}",
        "--explain",
        "--json",
    ]
    answer = json.loads(subprocess.check_output([clearing, *command]))
    ours = {portfolio["account"]: portfolio for portfolio in answer["portfolios"]}

    for kind, (column, most_median, most_under, most_over) in KINDS.items():
        misses = [
            float(ours[f"{kind} {index}"]["initial_margin"]) / float(row[column]) - 1
            for index, row in enumerate(rows)
        ]
        median, under, over = (
            statistics.median(map(abs, misses)),
            -min(misses),
            max(misses),
        )
        print(
            f"{kind}: median miss {median:.2%}, from {under:.1%} under to {over:.1%} over"
        )
        assert median <= most_median and under <= most_under and over <= most_over

    shorts = [(ours[f"short {index}"], row) for index, row in enumerate(rows)]
    at_edges = [
        abs(float(portfolio["initial_margin"]) - float(row["imnp"]))
        for portfolio, row in shorts
        if portfolio["working"]["units"][0]["binding"].endswith("edge")
    ]
    near = sum(miss < 0.025 for miss in at_edges)
    print(f"of {len(at_edges)} shorts that an edge prices, {near} are within 2 kopecks")
    assert near >= 11


main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
