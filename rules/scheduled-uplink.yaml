# A command uplink that is open only during contacts, and carries nothing but the command and its signature.
version: 2
default: reject

rules:
  - name: commands
    match:
      from: ground
      to: space
      source: ipn:1.*
      destination: ipn:42.1
      fragment: false
      admin_record: false
      max_payload: 2KiB
      # The contacts, in UTC. A date may be a day of the year.
      during:
        - 2025-128T06:00Z/2025-128T06:20Z
        - 2039-031T12:00Z/2039-031T12:15Z
        - 2039-031T13:35Z/2039-031T13:50Z
    require:
      - {bib: [primary, payload], role: verifier, security_source: source, key: control}
    # Together, these two leave the least room for bytes that nobody checked.
    allow_blocks: [hop_count]
    on_unexpected: reject
    conformance: strict
    # A command cannot be made ahead of time, kept for a later contact, or sent twice.
    max_future: 30s
    max_age: 10min
    max_lifetime: 1d
    expired: reject
    replay: reject
    report: verified

  - name: reports
    match: {from: space, to: ground, admin_record: status_report}

  - name: telemetry
    match: {from: space, to: ground, admin_record: false}
