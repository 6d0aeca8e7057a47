#!/usr/bin/env bash
# What a user installs, from git or from the crate's package, runs the demo outside the checkout.
set -euo pipefail

# Debug builds in a folder of their own share their dependencies, and leave the tests' binary alone.
install_and_run() {
  local root=$TMPDIR/$1
  shift
  cargo install --quiet --locked --debug --target-dir "$CARGO_TARGET_DIR/install" --root "$root" "$@"
  (cd "$root" && bin/clearing demo | tail -n 3)
}

install_and_run from-git --git "file://$PWD" --rev "$(git rev-parse HEAD)" clearing-engine

cargo package --quiet --locked --no-verify --target-dir "$TMPDIR"
tar -xzf "$TMPDIR"/package/clearing-engine-*.crate -C "$TMPDIR"
install_and_run from-package --path "$TMPDIR"/clearing-engine-*/
