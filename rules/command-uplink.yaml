# A command uplink: only mission control commands the spacecraft, and each command goes up once.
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
      max_size: 4KiB
    require:
      # The payload's signature must cover the primary block too, as version 2 demands by default. Otherwise an
      # old command could be joined to a fresh primary block.
      # A verifier leaves the signature on, for the spacecraft to check too.
      - {bib: [primary, payload], role: verifier, security_source: ipn:1.0, key: control}
    on_unexpected: reject
    conformance: strict
    # A recorded command cannot be sent again. Give commands short lifetimes: the gateway
    # remembers each one until it expires.
    replay: reject
    expired: reject
    # A burst is slowed, not dropped.
    rate: {bundles: 10/s}
    report: verified

  - name: telemetry
    match: {from: space, to: ground}
