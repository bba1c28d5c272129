# Bridges read this at start: after a change, `kubectl rollout restart deployment/essvi-bridge`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: essvi-bridge
  labels: {app.kubernetes.io/name: essvi-bridge}
data:
  # Give it the workers' [kafka] topics, and their `premium` and `max_jump` if they set any.
  essvi.toml: |
    [kafka]
    bootstrap_servers = "kafka:9093"
    security_protocol = "SASL_SSL"
    replication_factor = 3

    [[sources]]
    topic = "nbbo"
    type = "quote"
    fields = { symbol = "sym", ts = "t", bid = "q.bp", ask = "q.ap" }

    [[sources]]
    topic = "index-levels"
    type = "spot"
    fields = { symbol = "$key", ts = "t", price = "last" }
