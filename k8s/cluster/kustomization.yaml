# Three replicas, on the etcd that cluster.env names.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - network-policy.yaml
configMapGenerator:
  - name: clearing-cluster
    envs:
      - cluster.env
patches:
  - path: stateful-set.yaml
  - path: disruption-budget.yaml
