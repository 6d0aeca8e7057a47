# One server with its own volume. For three on etcd, build cluster/ instead.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
