#!/usr/bin/env bash
# Runs the manual's upgrade steps, on one server and in a cluster, before a release:
#   .ci/upgrade.sh OLD_BINARY NEW_BINARY
set -euo pipefail

old=$(realpath "$1") new=$(realpath "$2") market=$(realpath "$(dirname "$0")/../examples/market")
work=$(mktemp -d) host=127.$((RANDOM % 40 + 10)).$((RANDOM % 256)).1
cd "$work"
declare -A process
trap 'kill "${process[@]}" 2>/dev/null || true; wait; rm -rf "$work"' EXIT

start() { # BINARY NUMBER [FLAG]...
  "$1" serve --listen "$host:1500$2" --data-dir "data-$2" --simulated-clock 2026-03-02T10:00+03:00 "${@:3}" &>>"log-$2" &
  process[$2]=$!
}
stop() { kill "${process[$1]}" && wait "${process[$1]}"; }
status() { "$old" status --server "$host:1500$1" --json --state-hash "${@:2}"; }
fact() { status "$1" --wait | sed -n "s/^ *\"$2\": \"\{0,1\}\([^\",]*\).*/\1/p" | head -n 1; }
await() {
  for _ in {1..300}; do "$@" && return; sleep 0.2; done
  echo "gave up waiting for: $*" >&2
  return 1
}
reaches() { test "$(fact "$1" sequence)" = "$2"; }
says() { { status "$1" 2>&1 || true; } | grep "$2" >/dev/null; }
# Release 1's client must go on working.
write() { "$old" shift "$1" up --reason 'an upgrade drill' --yes >/dev/null; }
upgrade() {
  stop "$1"
  start "$new" "$1"
  await reaches "$1" "$2"
  "$new" verify --data-dir "data-$1" >/dev/null
}

export CLEARING_SERVER=$host:15000
start "$old" 0
status 0 --wait >/dev/null
"$old" market apply "$market" --yes >/dev/null
write OIL
"$new" serve --check --data-dir data-0
"$old" backup before.backup >/dev/null
hash=$(fact 0 state_hash)
upgrade 0 2
test "$(fact 0 state_hash)" = "$hash"
write OIL
reaches 0 3
stop 0
{ timeout 20 "$old" serve --listen "$host:15000" --data-dir data-0 2>&1 || true; } | grep 'run a newer release'
"$old" restore before.backup --data-dir data-1 >/dev/null
echo 'one server: upgraded, and its backup restored by the old release'

etcd --listen-client-urls "http://$host:2379" --advertise-client-urls "http://$host:2379" --listen-peer-urls "http://$host:2380" \
  --initial-advertise-peer-urls "http://$host:2380" --initial-cluster "default=http://$host:2380" &>etcd.log &
process[etcd]=$!
export CLEARING_CLUSTER__ETCD_ENDPOINTS=http://$host:2379 CLEARING_CLUSTER__LEASE_SECONDS=10
export CLEARING_SERVER=$host:15001,$host:15002,$host:15003,$host:15004
start "$old" 1 --set cluster.seed=true
await says 1 '"leader"'
for number in 2 3 4; do
  start "$old" "$number"
  await reaches "$number" 2
done
test "$(fact 1 state_hash)" = "$hash"

# The fourth is forgotten, to show what becomes of an old standby. It is stopped while the lead moves.
upgrade 2 2
write OIL
upgrade 3 3
stop 4
upgrade 1 3
write OIL
start "$old" 4
await says 4 'run a newer release'
upgrade 4 4
for number in 1 2 3; do
  await reaches "$number" 4
  test "$(fact "$number" state_hash)" = "$(fact 4 state_hash)"
  "$new" verify --data-dir "data-$number" >/dev/null
done
echo 'a cluster: upgraded, with one state on every replica'
