# Evicting the only server stops the market, so a drain waits until an operator deletes the pod.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: clearing
spec:
  maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: clearing
