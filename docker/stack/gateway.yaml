node_id: ipn:2.0
rules: rules.yaml
keys: /var/lib/bpgate/keys.json
replay_store: {url: "redis://redis:6379/0", password_file: /run/store/redis-password}
admin: gateway-admin:9464
decision_log: {path: "-", only: rejections}
links:
  - name: border
    between:
      - {zone: partner, listen: gateway-partner:4556}
      - {zone: mission, connect: mission:4556}
