# An audited path, last of three gateways (after audit-source.yaml and audit-relay.yaml).
# Every block in the ledger must still be there, or a trusted relay must have reported removing it.
# So a signature that an attacker dropped is told from one that an honest node accepted.
version: 2
default: reject

rules:
  - name: audited-arrivals
    match: {from: ground, to: mission}
    audit: {role: acceptor, key: ledger, report_keys: [relay-reports]}
