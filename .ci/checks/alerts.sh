#!/usr/bin/env bash
# The alert rules are well formed and fire when they should.
set -euo pipefail

promtool check rules monitoring/alerts.yaml
promtool test rules monitoring/alerts.test.yaml
