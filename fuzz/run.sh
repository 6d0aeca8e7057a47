#!/usr/bin/env bash
# Fuzzes one target with libFuzzer, which needs a C++ compiler:
#   fuzz/run.sh journal|records|tables|order-log|qscalp [SECONDS] [LIBFUZZER OPTION]...
# An input that fails is saved in fuzz/findings, where `cargo test` runs it from then on.
set -euo pipefail
cd "$(dirname "$0")"

export FUZZ_TARGET=${1:?name a target: journal, records, tables, order-log or qscalp}
export CARGO_TARGET_DIR=$PWD/target
export FUZZ_CORPUS=$CARGO_TARGET_DIR/corpus/$FUZZ_TARGET

# Starting from the crate's lock file fuzzes the versions that it ships with.
cp ../Cargo.lock .
RUSTC_WRAPPER=$PWD/instrument.sh cargo build --example clearing-fuzz
mkdir -p "$FUZZ_CORPUS" "findings/$FUZZ_TARGET"
exec target/debug/examples/clearing-fuzz "$FUZZ_CORPUS" -max_total_time="${2:-60}" -timeout=20 \
  -artifact_prefix="findings/$FUZZ_TARGET/" "${@:3}"
