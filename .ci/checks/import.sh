#!/usr/bin/env bash
# The exchange's own tables load, settle and survive kill -9, and give the margins that it published.
set -euo pipefail

[[ -n $SHARED ]] || exit 0
real=$(realpath "$SHARED/real")
cd "$TMPDIR"

start() {
    rm -f ready
    mkfifo ready
    "$CLEARING" serve --listen 127.0.0.1:0 --data-dir "$1" >ready 2>>server.log &
    server=$!
    read -r _ _ CLEARING_SERVER <ready
    export CLEARING_SERVER
}

crash() {
    kill -9 "$server"
    wait "$server" 2>/dev/null || true
}

import() {
    "$CLEARING" import --yes --json --date "$1" \
        --static-parameters "$real/iss_staticparams_2026-07-29.csv" \
        --contracts "$real/settlement_prices_2026-08-13.csv" \
        --margin-rates "$real/margin_rates.csv" \
        --key-terms "$real/key_terms.csv" >import.json
}

trap crash EXIT

start day
import 2026-08-13
"$PYTHON" - <<'END'
import json

report = json.load(open("import.json"))["import"]
assert report["complete"] == ["1MFR", "NG"], report["complete"]
assert report["incomplete"]["BR"] == ["margin rates", "key terms"]
assert len(report["incomplete"]) == 191
END
# The next day's quotes are made up: a step either side of a price that has risen by two steps.
awk -F, 'BEGIN { print "instrument,bid,ask,last" }
    $3 == "NG" || $3 == "1MFR" { print $1 "," $8 + $7 "," $8 + 3 * $7 "," $8 + 2 * $7 }' \
    "$real/settlement_prices_2026-08-13.csv" >samples.csv
"$CLEARING" session run --date 2026-08-14 --samples samples.csv --yes
"$CLEARING" bounds NG 1MFR
"$CLEARING" bounds NG 1MFR --csv >before.csv
grep -q '^NG,NGQ6,2026-08-14,2.744,' before.csv
grep -q '^1MFR,MFU6,2026-08-14,83.6,' before.csv
crash
start day
"$CLEARING" bounds NG 1MFR --csv | cmp - before.csv
crash

# ½·RiskRange·MinStepPrice/MinStep is within a kopeck of the margins published for 24 July 2026.
start margins
import 2026-07-24 2>/dev/null
"$CLEARING" bounds 1MFR --json >bounds.json
"$CLEARING" parameters show 1MFR --json >asset.json
"$PYTHON" - "$real/initial_margin_2026-07-25.xml" <<'END'
import json
import sys
from xml.etree import ElementTree

published = {item.get("symbol"): item.get("initial_margin") for item in ElementTree.parse(sys.argv[1]).iter("item")}
bounds = json.load(open("bounds.json"))["bounds"][0]["contracts"]
contracts = json.load(open("asset.json"))["asset"]["current"]["contracts"]
assert len(bounds) == 2
for entry, contract in zip(bounds, contracts, strict=True):
    margin = entry["risk_range"] / 2 * float(contract["step_price"]) / float(contract["min_step"])
    expected = float(published[contract["code"]])
    print(f"{contract['code']}: {margin:.4f} roubles, published {expected}")
    assert abs(margin - expected) <= 0.01
END
