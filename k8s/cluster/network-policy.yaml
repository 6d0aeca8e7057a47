# What replicas need besides the base's policy: each other, and etcd.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: clearing-cluster
  labels: &replicas
    app.kubernetes.io/name: clearing
spec:
  podSelector:
    matchLabels: *replicas
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: *replicas }
      ports:
        - port: grpc
  egress:
    - to:
        - podSelector: { matchLabels: *replicas }
      ports:
        - port: grpc
    # Narrow this to where your etcd is.
    - ports:
        - port: 2379
