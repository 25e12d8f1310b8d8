# Agency North flies two spacecraft, and we command them too.
rules:
  - name: north-telemetry
    match: {from: partner, source: $north, destination: $archive}
    require:
      - {bib: [primary, payload], role: verifier, key: {by_source: signing}, security_source: source}
    # Its ground stations add blocks of their own, which stay outside.
    other_blocks: strip

  - name: north-uplink
    match: {from: mission, to: partner, destination: $north}
    add:
      - {bcb: payload, key: {by_destination: uplink}}
