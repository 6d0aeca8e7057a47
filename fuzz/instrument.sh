#!/usr/bin/env bash
# Cargo's wrapper around rustc: adds libFuzzer's coverage counters to our own code alone. Works on stable Rust.
set -euo pipefail

if [[ ${CARGO_CRATE_NAME:-} == clearing_* ]]; then
  exec "$@" --cfg fuzzing -Cpasses=sancov-module \
    -Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares}
fi
exec "$@"
