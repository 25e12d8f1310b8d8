# The security officer's file: what may cross the gateway.
# After a change, run `bpgate check --config gateway.yaml` and `bpgate test rules.test.yaml`.
version: 2

# What happens to a bundle that no rule matches.
default: reject

# The first rule whose `match` holds decides.
rules:
  # A BIB is a signature. The partner must sign the addresses (the primary block) and the payload, tied together.
  - name: signed-in
    match: {from: partner, source: ipn:20.*, destination: ipn:10.*}
    require:
      - {bib: [primary, payload], role: verifier, key: partner-hmac}

  # A BCB is encryption. The gateway encrypts every payload that goes to the partner.
  - name: encrypted-out
    match: {from: mission, destination: ipn:20.*}
    add:
      - {bcb: payload, key: partner-aes}
