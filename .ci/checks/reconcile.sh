#!/usr/bin/env bash
# From the exchange's free tables, `import --reconcile` gives every price limit that it published on three days.
set -euo pipefail

[[ -n $SHARED ]] || exit 0
real=$(realpath "$SHARED/real")
cd "$TMPDIR"
trap 'kill "$server"' EXIT

mkfifo ready
"$CLEARING" serve --listen 127.0.0.1:0 --data-dir data --simulated-clock 2026-10-16T12:00:00+03:00 >ready 2>server.log &
server=$!
read -r _ _ CLEARING_SERVER <ready
export CLEARING_SERVER

for day in 2026-08-12 2026-08-13 2026-10-16; do
    "$CLEARING" import --reconcile --dry-run --json --date "$day" \
        --static-parameters "$real/iss_staticparams_2026-07-29.csv" \
        --contracts "$real/published/securities_$day.csv" \
        --margin-rates "$real/published/limits.csv" \
        --key-terms "$real/published/keyterms.csv" >"$day.json" 2>"$day.log" || { cat "$day.log"; exit 1; }
done

# The limits are compared with the files here too, so that the command is not its own judge.
"$PYTHON" - "$real/published" <<'END'
import csv
import json
import sys
from decimal import Decimal

limits, margins, misses = 0, 0, []
for day in ["2026-08-12", "2026-08-13", "2026-10-16"]:
    report = json.load(open(f"{day}.json"))["reconciliation"]
    ours = {row["contract"]: row for row in report["contracts"]}
    rows = list(csv.DictReader(open(f"{sys.argv[1]}/securities_{day}.csv")))
    for row in rows:
        mine = ours[row["SECID"]]
        for end, column in [("lower", "LOWLIMIT"), ("upper", "HIGHLIMIT")]:
            assert Decimal(mine["limits"][end]) == Decimal(row[column]), (day, mine)
        if not mine["gave_spot"]:
            margins += 1
            if abs(Decimal(mine["margin"]) - Decimal(row["INITIALMARGIN"])) > Decimal("0.03"):
                misses.append((day, row["SECID"]))
    assert report["limits"] == {"compared": len(rows), "agreed": len(rows)}, report["limits"]
    limits += len(rows)
print(f"{limits} price limits exact; {margins - len(misses)} of {margins} later margins within 3 kopecks")
assert (limits, margins, misses) == (62, 16, [("2026-08-13", "APZ6")])
END
