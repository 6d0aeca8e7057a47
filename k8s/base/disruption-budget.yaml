# Evicting the only server stops the market, so a drain waits until an operator deletes the pod.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: clearing
spec:
  maxUnavailable: 0
  # A pod that is not ready serves no one, and must not hold a drain up.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: clearing
