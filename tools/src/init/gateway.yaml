# The operator's file: where the gateway listens and whom it dials. Paths are relative to this file.

# The security source of what the gateway adds, and the source of its status reports.
node_id: ipn:2.0

rules: rules.yaml
keys: keys.json

# What must outlast a restart, such as the memory behind `replay: reject`. The folder is made if it is missing.
state: state

# /metrics, /healthz, /readyz, and the status page at /.
admin: 127.0.0.1:9464

# One line of JSON for each bundle.
# decision_log: decisions.jsonl

# Keeps rejected bundles, so that a wrong rule destroys nothing.
# quarantine: {dir: rejected, max_size: 1GiB}

# A link joins two zones, and bundles cross it both ways. The rules name the zones.
links:
  - name: partner-link
    between:
      # The partner's node dials the gateway here,
      - {zone: partner, listen: 127.0.0.1:4556}
      # and the gateway then dials the mission's node.
      - {zone: mission, connect: 127.0.0.1:4557}
