# Verify-only ingress: nothing comes in from the partner without a good signature, and nothing is changed.
# The signature stays on the bundle, so its destination can check it again.
version: 2
default: reject

rules:
  # A fragment's payload cannot be verified. Ask the partner to reassemble before the boundary.
  - name: no-fragments-in
    match: {from: partner, fragment: true}
    action: reject

  - name: signed-in
    match:
      from: partner
      source: ipn:20.*
      destination: ipn:10.*
    require:
      # The primary block is signed and tied to the payload, so the addresses above are proven.
      # Two keys are listed while the partner moves from the old to the new.
      - bib: [primary, payload]
        role: verifier
        security_source: ipn:20.0
        key: [partner-new, partner-old]

  - name: anything-out
    match: {from: mission, to: partner}
