#!/usr/bin/env bash
# The tests that need etcd. Each starts six processes, so they take turns.
set -euo pipefail

cargo test --locked --test failover -- --ignored --test-threads 1 --nocapture
