apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: essvi-worker
  labels: {app.kubernetes.io/name: essvi-worker}
spec:
  maxUnavailable: 1
  # In a broker outage no worker is ready, which must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: essvi-worker}
