apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: essvi-bridge
  labels: {app.kubernetes.io/name: essvi-bridge}
spec:
  maxUnavailable: 1
  # In a broker outage no bridge is ready, which must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: essvi-bridge}
