# The replay memory that the replicas share. It is one server, since a failover can lose the latest writes.
apiVersion: v1
kind: ConfigMap
metadata:
  name: bpgate-redis
data:
  run-redis: |
    #!/bin/sh
    # run-redis ADDRESS PORT PASSWORD_FILE keeps the gateways' replay memory in the current folder.
    set -eu
    password=$(head -n 1 "$3")

    # The settings come on standard input, so that the password is on no command line.
    exec redis-server - <<END
    bind $1
    port $2
    requirepass "${password:?is empty}"
    appendonly yes
    appendfsync always
    save ""
    maxmemory 256mb
    maxmemory-policy noeviction
    END
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bpgate-redis
spec:
  serviceName: bpgate-redis
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: bpgate-redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: bpgate-redis}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.2
          command: [sh, /etc/redis/run-redis, $(POD_IP), "6379", /etc/redis/redis-password]
          workingDir: /data
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 2
          # `maxmemory`, and as much again for the copy that rewrites the append-only file.
          resources:
            requests: {cpu: 250m, memory: 640Mi}
            limits: {memory: 640Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, mountPath: /etc/redis, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: files
          projected:
            # 0440
            defaultMode: 288
            sources:
              - configMap: {name: bpgate-redis}
              - secret: {name: bpgate-redis}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: bpgate-redis
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: bpgate-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
# Whoever can write to Redis can make the gateways forget.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bpgate-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: bpgate-redis}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: bpgate}
      ports:
        - {port: 6379}
