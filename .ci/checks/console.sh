#!/usr/bin/env bash
# Lints and type-checks the console's scripts against proto/, then drives the console in headless
# Chromium. The screenshots are left in $TMPDIR/screenshots.
set -euo pipefail

root=$PWD
tools=$TMPDIR/console-scripts
cp -r tests/console/scripts "$tools"
cp -r src/console/web "$tools/web"
export PATH="$tools/node_modules/.bin:$PATH"
(
  cd "$tools"
  npm install --no-audit --no-fund --loglevel=error
  buf generate "$root"
  prettier --check web/*.{js,ts,css,html}
  eslint web
  tsc
)

SCREENSHOTS=$TMPDIR/screenshots "$PYTHON" -B -m unittest discover --verbose --start-directory tests/console/browser
