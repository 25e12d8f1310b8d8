# Re-keying between two agencies: each side's keys stop at the gateway, so neither learns the other's.
version: 2
default: reject
# An operation that no rule names would cross the boundary unchecked.
on_unexpected: reject
# Tell a sender why its bundle was rejected, but only if it proved who it is.
report: verified

rules:
  - name: a-to-b
    match: {from: agency-a, to: agency-b, source: ipn:100.*, destination: ipn:200.*}
    require:
      - {bcb: payload, role: acceptor, key: a-aes}
      - {bib: [primary, payload], role: acceptor, key: a-hmac}
    add:
      - {bib: [primary, payload], key: b-hmac}
      - {bcb: payload, key: b-aes}

  - name: b-to-a
    match: {from: agency-b, to: agency-a, source: ipn:200.*, destination: ipn:100.*}
    require:
      - {bcb: payload, role: acceptor, key: b-aes}
      - {bib: [primary, payload], role: acceptor, key: b-hmac}
    add:
      - {bib: [primary, payload], key: a-hmac}
      - {bcb: payload, key: a-aes}
