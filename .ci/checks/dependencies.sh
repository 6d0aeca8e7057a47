#!/usr/bin/env bash
# Licences, sources and banned crates, by deny.toml.
set -euo pipefail

tools=$CARGO_TARGET_DIR/ci
CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --locked --debug --root "$tools" --target-dir "$TMPDIR" cargo-deny@0.22.2
"$tools/bin/cargo-deny" check bans licenses sources
