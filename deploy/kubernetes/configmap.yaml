apiVersion: v1
kind: ConfigMap
metadata:
  name: bpgate
data:
  gateway.yaml: |
    node_id: ipn:2.0
    rules: rules.yaml
    keys: keys.json
    replay_store: {url: "redis://bpgate-redis:6379/0", password_file: redis-password}
    admin: 0.0.0.0:9464
    decision_log: {path: "-", only: rejections}
    limits: {memory: 1GiB}
    links:
      - name: border
        between:
          - {zone: partner, listen: 0.0.0.0:4556}
          - {zone: mission, connect: mission-node:4556}
  rules.yaml: |
    version: 2
    default: reject
    rules:
      - name: signed-in
        match: {from: partner, source: ipn:20.*, destination: ipn:10.*}
        require:
          - {bib: [primary, payload], role: verifier, key: partner-hmac}
        expired: reject
        replay: reject
      - name: encrypted-out
        match: {from: mission, destination: ipn:20.*}
        add:
          - {bcb: payload, key: partner-aes}
