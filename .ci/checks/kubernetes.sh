#!/usr/bin/env bash
# Builds the manifests, validates them against Kubernetes' schemas, and runs their pods as local processes.
set -euo pipefail

repository=$PWD
kubectl kustomize k8s >"$TMPDIR/single.yaml"
kubectl kustomize k8s/cluster >"$TMPDIR/cluster.yaml"
cd "$TMPDIR"
for version in 1.30 1.37; do
  kubernetes-validate --strict --kubernetes-version "$version" single.yaml cluster.yaml | tee validated
  # It passes over a kind that it has no schema for.
  test "$(grep -c ' passed for ' validated)" = "$(cat single.yaml cluster.yaml | grep -c '^kind:')"
done

# Each pod has a loopback address of its own, and so keeps the manifests' ports. The first address is etcd's.
network=127.$((RANDOM % 50 + 50)).$((RANDOM % 256))
etcd_url=https://$network.1:2379

# The secrets that the manual asks for, each as a folder.
mkdir clearing-{tls,callers,etcd}
new_key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 1)
openssl req -x509 "${new_key[@]}" -subj /CN=authority -keyout ca.key -out ca.crt 2>/dev/null
for secret in clearing-tls clearing-etcd; do
  cp ca.crt "$secret"
  openssl req -x509 "${new_key[@]}" -subj "/CN=$secret" -CA ca.crt -CAkey ca.key -keyout "$secret/tls.key" -out "$secret/tls.crt" \
    -addext basicConstraints=CA:FALSE -addext "subjectAltName=IP:$network.1,IP:$network.2,IP:$network.3,IP:$network.4" 2>/dev/null
done
"$CLEARING" token operator-1 --role operator --callers-file clearing-callers/callers.toml >operator.token
"$CLEARING" token operator-2 --role operator --callers-file clearing-callers/callers.toml >second.token
openssl rand -hex 16 >clearing-etcd/password

etcd --listen-client-urls "$etcd_url" --advertise-client-urls "$etcd_url" --initial-cluster "default=http://$network.1:2380" \
  --listen-peer-urls "http://$network.1:2380" --initial-advertise-peer-urls "http://$network.1:2380" \
  --client-cert-auth --trusted-ca-file ca.crt --cert-file clearing-etcd/tls.crt --key-file clearing-etcd/tls.key 2>etcd.log &
etcd=$!
trap 'kill "$etcd"; wait "$etcd" || true' EXIT
control() {
  etcdctl --endpoints "$etcd_url" --command-timeout 60s --cacert ca.crt --cert clearing-etcd/tls.crt --key clearing-etcd/tls.key "$@" >/dev/null
}
control user add root --no-password
control user grant-role root root
control user add "clearing:$(<clearing-etcd/password)"
control role add clearing
control role grant-permission clearing --prefix readwrite /clearing/
control user grant-role clearing clearing
control auth enable

export CLEARING_CA_CERT=$PWD/ca.crt CLEARING_TOKEN_FILE=$PWD/operator.token
for manifests in single.yaml cluster.yaml; do
  "$PYTHON" "$repository/.ci/checks/kubernetes.py" "$manifests" "$network" "$etcd_url" "$repository/examples/market"
done
