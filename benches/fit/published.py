"""Fits the exchange's own volatilities, and two chains as they were downloaded.

usage: published.py CLEARING REAL_DATA_FOLDER
"""

import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from compare import Chain, read

CLEARING, REAL = sys.argv[1], Path(sys.argv[2])


def fit(name: str, *options: str) -> list[dict[str, Any]]:
    command = [CLEARING, "fit", str(REAL / name), "--json", *options]
    fitted: list[dict[str, Any]] = json.loads(subprocess.check_output(command))
    assert all(series["outcome"] == "fitted" for series in fitted), name
    return fitted


def check_volatilities() -> None:
    name = "si_volatilities_2020-05-08.csv"
    published, misses = read(REAL / name), []
    for series in fit(name, "--report"):
        middles = Chain.of(published[series["series"]]).middles()
        for values, middle in zip(series["strikes"], middles, strict=True):
            misses.append(abs(values["volatility"] - middle))
    print(f"{len(misses)} volatilities of Si: within {max(misses):.4f} points")
    assert len(misses) == 355 and max(misses) < 0.006


def check_download(name: str, date: str, count: int, converted: dict[str, str]) -> None:
    """Compares T and F with those of the same chains, which were converted apart from this program."""
    fitted = {series["series"]: series for series in fit(name, "--date", date)}
    assert len(fitted) == count, name
    with (REAL / "option_chains_2.csv").open(newline="") as file:
        rows = {row["series"]: row for row in csv.DictReader(file)}
    for expiry, series in converted.items():
        for key, tolerance in [("years", 1e-6), ("forward", 1e-4)]:
            ratio = fitted[expiry][key] / float(rows[series][key])
            print(f"{series}: {key} is {ratio:.6f} of the converted chain's")
            assert abs(ratio - 1) < tolerance


check_volatilities()
check_download(
    "aapl_options_2025-10-06.csv",
    "2025-10-06",
    21,
    {"2025-10-31": "aapl_2025-10-06_25d", "2026-01-16": "aapl_2025-10-06_102d"},
)
check_download(
    "nvda_cboe_2025-01-06.csv", "2025-01-06", 4, {"2025-01-10": "nvda_2025-01-06_4d"}
)
