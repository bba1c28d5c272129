# For scrapers that find their targets by Service or DNS. A bridge that is not ready is scraped too.
apiVersion: v1
kind: Service
metadata:
  name: essvi-bridge
  labels: {app.kubernetes.io/name: essvi-bridge}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: essvi-bridge}
  ports:
    - {name: metrics, port: 9108, targetPort: metrics}
