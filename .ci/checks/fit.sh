#!/bin/bash
# Checks `clearing fit` against an independent criterion, on the example and on real chains.
set -euo pipefail

"$PYTHON" benches/fit/compare.py "$CLEARING" examples/options/chains.csv
[[ -n $SHARED ]] || exit 0

for chains in option_chains option_chains_2; do
    "$PYTHON" benches/fit/compare.py "$CLEARING" "$SHARED/real/$chains.csv" \
        --best "$SHARED/real/${chains}_best.csv" --subsets 10
done
"$PYTHON" -B benches/fit/published.py "$CLEARING" "$SHARED/real"

for threads in 1 2; do
    "$CLEARING" fit "$SHARED/option_market.csv" --json --threads "$threads" >"$TMPDIR/$threads.json"
done
cmp "$TMPDIR/1.json" "$TMPDIR/2.json"
[[ $(grep -c '"outcome": "fitted"' "$TMPDIR/1.json") == 600 ]]

# Every one of the exchange's own curves has a value, those with T <= 0 included.
"$CLEARING" curves evaluate "$SHARED/real/rts_volat_coeff_2010-2015.csv" --csv >"$TMPDIR/published.csv"
[[ $(wc -l <"$TMPDIR/published.csv") == 8305 ]]
if grep -q -E 'NaN|inf' "$TMPDIR/published.csv"; then exit 1; fi
