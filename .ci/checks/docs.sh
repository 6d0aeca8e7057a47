#!/usr/bin/env bash
# The commands in the manual run, and its links lead somewhere.
set -euo pipefail

PATH=$(dirname "$CLEARING"):$PATH "$PYTHON" .ci/run_docs.py README.md docs/*.md
