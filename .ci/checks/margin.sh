#!/usr/bin/env bash
# The exchange's margins on 114 options on SBRF futures, beside ours.
set -euo pipefail

if [[ -d $SHARED/real ]]; then
  "$PYTHON" .ci/checks/margin.py "$CLEARING" "$SHARED/real/sbrf_futures_options_2026-11-07.csv" "$TMPDIR"
else
  echo "skipped: there is no real data beside the checkout"
fi
