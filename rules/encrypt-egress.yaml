# Nothing leaves unencrypted: every payload that goes out to the provider's network is ciphertext.
version: 2
default: reject

rules:
  # No BCB can be added to a fragment, so it could only leave in the clear.
  - name: no-fragments-out
    match: {from: mission, fragment: true}
    action: reject

  - name: encrypt-out
    match: {from: mission, to: provider}
    strip:
      # It would name a node of the inner network.
      - {block: previous_node}
    add:
      # A payload that is encrypted already is a conflict, and is rejected. If your nodes encrypt end to
      # end, add `if_present: keep`; the gateway then takes their BCB on trust.
      - {bcb: payload, key: link-out}

  - name: decrypt-in
    match: {from: provider, to: mission}
    require:
      # Version 2 demands the primary block in scope, so a payload cannot be moved to another bundle.
      - {bcb: payload, role: acceptor, key: link-in}
