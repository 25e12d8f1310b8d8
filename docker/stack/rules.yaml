# The running gateway takes up a change to this file within seconds.
version: 2
default: reject
rules:
  - name: encrypt-telemetry
    match: {from: partner, destination: ipn:10.1}
    add:
      - {bcb: payload, key: mission-aes}

  - name: signed-commands
    match: {from: partner, destination: ipn:10.2}
    require:
      - {bib: [primary, payload], role: verifier, key: partner-hmac}
    expired: reject
    replay: reject
