apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: clearing
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: clearing
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { clearing-client: "true" }
      ports:
        - port: grpc
        - port: https
  egress:
    # Names.
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
    # An OTLP collector.
    - to:
        - namespaceSelector:
            matchLabels: { clearing-collector: "true" }
      ports:
        - port: 4317
