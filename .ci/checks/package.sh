#!/usr/bin/env bash
# What a user installs, from git or from the crate's package, runs the demo outside the checkout.
set -euo pipefail

# Debug builds in a folder of their own share their dependencies, and leave the tests' binary alone.
install_and_run() {
  local root=$TMPDIR/$1
  shift
  # Cargo would keep the code that it generated from an earlier commit's API.
  cargo clean --quiet --package clearing-engine --target-dir "$CARGO_TARGET_DIR/install"
  cargo install --quiet --locked --debug --target-dir "$CARGO_TARGET_DIR/install" --root "$root" "$@"
  (cd "$root" && bin/clearing demo | tail -n 3)
}

install_and_run from-git --git "file://$PWD" --rev "$(git rev-parse HEAD)"

cargo package --quiet --locked --no-verify --target-dir "$TMPDIR"
tar -xzf "$TMPDIR"/package/clearing-engine-*.crate -C "$TMPDIR"
install_and_run from-package --path "$TMPDIR"/clearing-engine-*/
