#!/usr/bin/env bash
# A stock Python client against a server with TLS and access control, set up as the manual does it.
set -euo pipefail

repository=$PWD
"$PYTHON" -m grpc_tools.protoc -I proto --python_out="$TMPDIR" --grpc_python_out="$TMPDIR" \
  proto/clearing/v1/*.proto proto/google/type/*.proto
cd "$TMPDIR"

new_key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 1)
openssl req -x509 "${new_key[@]}" -subj /CN=authority -keyout ca.key -out ca.pem 2>/dev/null
for name in localhost gateway.test; do
  openssl req -x509 "${new_key[@]}" -subj "/CN=$name" -CA ca.pem -CAkey ca.key -keyout "$name.key" -out "$name.pem" \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=DNS:$name" 2>/dev/null
done

printf '%s\n' '[[callers]]' 'name = "gateway"' 'roles = ["trading-system"]' 'certificate_names = ["gateway.test"]' >callers.toml
for role in reader operator; do
  "$CLEARING" token "$role-1" --role "$role" --callers-file callers.toml >"$role.token"
done

mkfifo ready
"$CLEARING" serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --data-dir data --set access.callers_file=callers.toml \
  --set tls.certificate_file=localhost.pem --set tls.key_file=localhost.key --set tls.client_ca_file=ca.pem >ready &
server=$!
trap 'kill "$server" && wait "$server"' EXIT
IFS=':,' read -r _ port _ http_port <ready

PYTHONPATH=. "$PYTHON" "$repository/.ci/checks/access.py" "localhost:$port"

curl --silent --show-error --fail --noproxy '*' --cacert ca.pem --header "Authorization: Bearer $(<reader.token)" \
  "https://localhost:$http_port/metrics" | promtool check metrics
