#!/usr/bin/env bash
# The conformance cases that are built on real contracts, prices and parameters, and on published margins.
set -euo pipefail

if [[ -d $SHARED/real/cases ]]; then
  CASES=$SHARED/real/cases cargo test --test conformance -- --nocapture
  CASES=$SHARED/real/published/cases cargo test --test conformance -- --nocapture
else
  echo "skipped: there is no real data beside the checkout"
fi
