#!/bin/bash
# Checks `clearing replay` on two real order logs, and `clearing backtest` on fifteen years of real prices.
set -euo pipefail
[[ -n $SHARED ]] || exit 0
real=$SHARED/real
sngr=$real/SNGR-12.18.2018-10-05.OrdLog.qsh

# Asserts a Python expression of `it`, the JSON on standard input.
holds() {
    "$PYTHON" -c 'import json, sys; it = json.load(sys.stdin); sys.exit(None if eval(sys.argv[1], {"it": it}) else f"not true: {sys.argv[1]}")' "$1"
}

"$CLEARING" replay "$sngr" --market "$real/replay_market" --json --data-dir "$TMPDIR/day" >"$TMPDIR/day.json"
holds '[each["prices"] for each in it["sessions"]] == [{"SNGR-12.18": "27915"}, {"SNGR-12.18": "27831"}]' <"$TMPDIR/day.json"
holds '(it["shifts"], it["input"]["refused_events"], it["input"]["logs"][0]["rows"]) == ([], 0, 48646)' <"$TMPDIR/day.json"
"$CLEARING" verify --data-dir "$TMPDIR/day"

shifts='it["shifts"] and all(each["trigger"] for each in it["shifts"]) and not it["unchanged"]["shifts"]'
# The day was so quiet that the interest-risk rates alone keep the corridor beyond its orders.
"$CLEARING" replay "$sngr" --market "$real/replay_market" --json --set SNGR.margin_rate1=0.01 \
    --set=SNGR.interest_risk_rate.{30,90,180}=0 | holds "$shifts"

# The other log is older than the methodology, and borrows the first one's parameters.
cp -r --no-preserve=mode "$real/replay_market" "$TMPDIR/market"
sed -i 's/SNGR-12.18,2018-12-20,1,1,27867/VTBR-6.16,2016-06-15,1,1,7250/; s/2018-10-04/2016-04-25/; s/^SNGR/VTBR/' "$TMPDIR"/market/*.csv
"$CLEARING" replay "$real/OrdLog.VTBR-6.16.2016-04-26.qsh" --market "$TMPDIR/market" --json --set VTBR.margin_rate1=0.01 >"$TMPDIR/day.json"
holds '[it["input"][key] for key in ("fault", "refused_events", "unknown_instruments")] == [None, 0, []]' <"$TMPDIR/day.json"
holds 'it["input"]["logs"][0]["rows"] == 159036' <"$TMPDIR/day.json"
holds "$shifts" <"$TMPDIR/day.json"

"$CLEARING" backtest "$real/continuous_daily_2010-2025.csv" --margin-rate 0.06 --days 2 --series Si --json |
    holds '[(each["observations"], each["breaches"]) for each in it] == [(3783, 56)]'
