version: 2
default: reject
report: always
rules:
  - name: rekey-telemetry
    match: {from: partner, destination: ipn:10.1}
    require:
      - {bcb: payload, role: acceptor, key: partner-aes}
    add:
      - {bcb: payload, key: mission-aes}

  - name: signed-commands
    match: {from: partner, destination: ipn:10.2}
    require:
      - {bib: [primary, payload], role: verifier, key: partner-hmac}
    on_unexpected: reject
    expired: reject
    replay: reject

  - name: audited-science
    match: {from: partner, destination: ipn:10.3}
    audit: {role: acceptor, key: partner-ledger}

  - name: sign-outbound
    match: {from: mission}
    add:
      - {bib: payload, context: cose, key: gateway-ecdsa}
