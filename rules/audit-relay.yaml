# An audited path, second of three gateways (after audit-source.yaml, before audit-destination.yaml).
# It checks and removes the payload's signature, and adds a signed report that it did.
version: 2
default: reject

rules:
  - name: accept-and-report
    match: {from: transit, to: ground}
    require:
      - {bib: payload, role: acceptor, key: transit}
    audit: {role: reporter, key: relay-reports}
