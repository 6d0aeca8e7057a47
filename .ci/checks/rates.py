"""Compares `clearing rates` with published data, which is read here independently."""

import csv
import json
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

PUBLISHED_YIELD_COUNT = 34_260
YIELD_TOLERANCE = 0.005


def run(clearing: str, *arguments: str | Path) -> bytes:
    return subprocess.check_output([clearing, "rates", *arguments, "--json"])


def check_yields(clearing: str, real: Path) -> None:
    lines = (real / "g_curve_yields.csv").read_text().splitlines()
    header, *rows = csv.reader(filter(None, lines[2:]), delimiter=";")
    years = ",".join(name.removeprefix("period_") for name in header[2:])
    answer = run(clearing, "g-curve", real / "g_curve_params.csv", "--years", years)
    days = {day["date"]: day["yields"] for day in json.loads(answer)}
    errors = [
        abs(ours - float(published.replace(",", ".")))
        for day, _, *yields in rows
        for ours, published in zip(
            days["-".join(reversed(day.split(".")))], yields, strict=True
        )
    ]
    print(f"{len(errors)} yields, largest error {max(errors):.7f}; {len(days)} curves")
    if len(errors) != PUBLISHED_YIELD_COUNT or max(errors) > YIELD_TOLERANCE:
        sys.exit("the G-curve does not reproduce the published yields")


def read_rows(path: Path) -> list[list[str]]:
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))[1:]


def check_liquidity_factor(clearing: str, real: Path, today: date, file: str) -> None:
    """The first meeting is on the 6th, so the factor comes from the history."""
    key_rates = {row[0]: row[1] for row in read_rows(real / "key_rate.csv")}
    gaps = []
    for written, ruonia, *_ in read_rows(real / "ruonia.csv"):
        month, day, year = map(int, written.split("/"))
        published = date(2000 + year, month, day)
        if today - timedelta(30) <= published < today:
            gaps.append(float(key_rates[str(published)]) - float(ruonia))
    with tempfile.TemporaryDirectory() as folder:
        meetings, futures = Path(folder, "meetings.csv"), Path(folder, "futures.csv")
        meetings.write_text(f"date\n{today.replace(day=6)}\n")
        futures.write_text(f"month,bid,ask\n{today:%Y-%m},85.1,85.2\n")
        answer = run(
            clearing,
            *("key-rate", "--date", str(today)),
            *("--meetings", meetings, "--futures", futures),
            *("--key-rate-history", real / "key_rate.csv"),
            *("--ruonia-history", real / file),
        )
    factor = json.loads(answer)["liquidity_factor"]
    print(f"{today}: LF {factor['value']:.6f} from {factor['history_days']} days")
    expected = sum(gaps) / len(gaps)
    if factor["history_days"] != len(gaps) or abs(factor["value"] - expected) > 1e-9:
        sys.exit(f"the history gives {expected} from {len(gaps)} days")


def main() -> None:
    clearing, real = sys.argv[1], Path(sys.argv[2])
    check_yields(clearing, real)
    for today in (date(2025, 6, 2), date(2026, 4, 2)):
        check_liquidity_factor(clearing, real, today, "ruonia.csv")
    check_liquidity_factor(clearing, real, date(2026, 3, 2), "ruonia_cbr.xlsx")


if __name__ == "__main__":
    main()
