# For scrapers that find their targets by Service or DNS. A worker that is not ready is scraped too.
apiVersion: v1
kind: Service
metadata:
  name: essvi-worker
  labels: {app.kubernetes.io/name: essvi-worker}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: essvi-worker}
  ports:
    - {name: metrics, port: 9108, targetPort: metrics}
