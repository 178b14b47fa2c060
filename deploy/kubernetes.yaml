# Set the image, the brokers and the topics, and create the token first:
#   kubectl create secret generic motifwatch --from-literal=token="$(openssl rand -hex 24)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: motifwatch
data:
  motifwatch.toml: |
    [kafka]
    servers = "kafka:9092"
    topics = ["transactions"]
    # tls = true
    # sasl_mechanism = "SCRAM-SHA-512"
    # username = "motifwatch"
    # password = "file:/etc/motifwatch-secrets/kafka-password"

    [service]
    state = "/var/lib/motifwatch/state"
    log_format = "json"

    [console]
    listen = "0.0.0.0:8470"
    hosts = ["motifwatch", "motifwatch.*.svc", "motifwatch.*.svc.cluster.local"]
    token = "file:/etc/motifwatch-secrets/token"
    public_metrics = true

    [[sinks]]
    type = "kafka"
    topic = "motifwatch-alerts"
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: motifwatch
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 30Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: motifwatch
spec:
  # One process holds the whole graph, and the old one must let go of the state before the new one starts.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: motifwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: motifwatch}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8470"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: motifwatch
          image: registry.example.com/motifwatch:0.1.0
          args: [run, --config, /etc/motifwatch/motifwatch.toml]
          ports:
            - {name: http, containerPort: 8470}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            # The window may grow to max_window_memory, 4GiB, and a checkpoint copies it and the history.
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 12Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/motifwatch, readOnly: true}
            - {name: secrets, mountPath: /etc/motifwatch-secrets, readOnly: true}
            - {name: state, mountPath: /var/lib/motifwatch}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: motifwatch}}
        - {name: secrets, secret: {secretName: motifwatch}}
        - {name: state, persistentVolumeClaim: {claimName: motifwatch}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: motifwatch
  labels: {app.kubernetes.io/name: motifwatch}
spec:
  # The console and the metrics are needed most while Kafka is down and the pod is not ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: motifwatch}
  ports:
    - {name: http, port: 8470, targetPort: http}
