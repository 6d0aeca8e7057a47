#!/usr/bin/env bash
# The exchange's and the central bank's own files, as they are, give the published figures.
set -euo pipefail

if [[ -d $SHARED/real ]]; then
  "$PYTHON" .ci/checks/rates.py "$CLEARING" "$SHARED/real"
else
  echo "skipped: there is no real data beside the checkout"
fi
