# The admin port is left out: it has no authentication.
apiVersion: v1
kind: Service
metadata:
  name: bpgate
spec:
  selector: {app.kubernetes.io/name: bpgate}
  ports:
    - {name: tcpcl, port: 4556, targetPort: tcpcl}
  # Each replica has its own rate limits, so a sender should always reach the same one.
  sessionAffinity: ClientIP
  sessionAffinityConfig:
    clientIP: {timeoutSeconds: 86400}
