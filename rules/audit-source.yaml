# An audited path, first of three gateways (then audit-relay.yaml and audit-destination.yaml).
# It signs the payload for the relay, and adds a ledger of the security blocks that the bundle leaves with.
version: 2
default: reject

rules:
  - name: sign-and-record
    match: {from: spacecraft, to: transit}
    add:
      - {bib: payload, key: transit}
    # Only this gateway and the last hold the ledger's key.
    audit: {role: source, key: ledger}
