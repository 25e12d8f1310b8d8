x-out: &out {from: mission, to: provider}
x-in: &in {from: provider, to: mission}
x-science: &science {source: ipn:10.1, destination: ipn:30.1, payload: spectrum 17}
x-reply: &reply {source: ipn:30.1, destination: ipn:10.1, payload: received}

cases:
  - name: a plain bundle leaves encrypted, without its previous node
    <<: *out
    bundle: {<<: *science, previous_node: ipn:11.0}
    expect:
      verdict: forward
      blocks: [bcb, payload]
      security: {bcb: payload, key: link-out}
      payload: spectrum 17

  - name: a signature is hidden along with its payload
    <<: *out
    bundle: {<<: *science, security: {bib: payload, key: unknown}}
    expect:
      verdict: forward
      blocks: [bib, bcb, bcb, payload]
      security: [{bcb: payload, key: link-out}, {bib: payload}]

  - name: a BCB of unknown quality is not trusted
    <<: *out
    bundle: {<<: *science, security: {bcb: payload, key: unknown}}
    expect: {verdict: reject, reason: conflicting}

  - name: a fragment does not leave
    <<: *out
    bundle: {<<: *science, fragment: true}
    expect: {verdict: reject, reason: denied, rule: no-fragments-out}

  - name: an encrypted reply is decrypted
    <<: *in
    bundle: {<<: *reply, security: {bcb: payload, key: link-in}}
    expect: {verdict: forward, rule: decrypt-in, security: [], payload: received}

  - name: a reply that is not bound to its bundle is rejected
    <<: *in
    bundle: {<<: *reply, security: {bcb: payload, key: link-in, scope: none}}
    expect: {verdict: reject, reason: missing}

  - name: a plain reply is rejected
    <<: *in
    bundle: *reply
    expect: {verdict: reject, reason: missing}
