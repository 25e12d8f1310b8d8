apiVersion: apps/v1
kind: Deployment
metadata:
  name: bpgate
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: bpgate}
  template:
    metadata:
      labels: {app.kubernetes.io/name: bpgate}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      # Longer than the limit `drain`.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      # So that the loss of a node leaves a replica.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: bpgate}
      containers:
        - name: bpgate
          image: bpgate
          ports:
            - {name: tcpcl, containerPort: 4556}
            - {name: admin, containerPort: 9464}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
          # The limit `memory`, and room for sessions and rules.
          resources:
            requests: {cpu: 500m, memory: 1536Mi}
            limits: {memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /etc/bpgate, readOnly: true}
      volumes:
        - name: files
          projected:
            # 0440
            defaultMode: 288
            sources:
              - configMap: {name: bpgate}
              - secret: {name: bpgate-keys}
              - secret: {name: bpgate-redis}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bpgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: bpgate}
