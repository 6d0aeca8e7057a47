apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: clearing
spec:
  maxUnavailable: 1
