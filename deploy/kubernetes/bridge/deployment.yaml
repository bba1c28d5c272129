apiVersion: apps/v1
kind: Deployment
metadata:
  name: essvi-bridge
  labels: {app.kubernetes.io/name: essvi-bridge}
spec:
  # One reads and the other stands by, unless bridge.split shares the partitions out.
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: essvi-bridge}
  template:
    metadata:
      labels: {app.kubernetes.io/name: essvi-bridge}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9108"
        prometheus.io/path: /metrics
    spec:
      # A bridge commits and leaves its group within 10 seconds of SIGTERM.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: essvi-bridge}
      containers:
        - name: bridge
          # Build it from the Dockerfile, push it to your registry, and name it here.
          image: registry.example/essvi-worker:0.2.0
          args: [bridge, --config, /etc/essvi/essvi.toml]
          env:
            - name: ESSVI_KAFKA__SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: essvi-bridge, key: kafka-username}
            - name: ESSVI_KAFKA__SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: essvi-bridge, key: kafka-password}
          ports:
            - {name: metrics, containerPort: 9108}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          # /healthz does not depend on Kafka or the schema registry, so their outages restart nothing.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: throttling would delay the events just before the close.
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/essvi, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: essvi-bridge}
        - name: scratch
          emptyDir: {sizeLimit: 128Mi}
