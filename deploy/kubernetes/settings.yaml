# Workers read this at start: after a change, `kubectl rollout restart deployment/essvi-worker`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: essvi-worker
  labels: {app.kubernetes.io/name: essvi-worker}
data:
  essvi.toml: |
    [kafka]
    bootstrap_servers = "kafka:9093"
    security_protocol = "SASL_SSL"
    replication_factor = 3

    [redis]
    # A Redis outage must not keep a restarted worker from publishing the close to Kafka.
    required_at_start = false

    # Name every underlying you expect: only then does a day with no events raise an alert.
    [underlyings.SPX]
    calendar = "XNYS"
