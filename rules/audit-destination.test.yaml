x-science: &science
  from: ground
  to: mission
  bundle: {source: ipn:42.1, destination: ipn:10.1, payload: spectrum 17}
x-gateways:
  - &source {rules: audit-source.yaml, node_id: ipn:42.0, from: spacecraft, to: transit}
  - &relay {rules: audit-relay.yaml, node_id: ipn:30.0, from: transit, to: ground}

cases:
  - name: the relay removed the signature, and said so
    <<: *science
    path: [*source, *relay]
    expect: {verdict: forward, blocks: [payload], payload: spectrum 17}

  - name: the signature survived the whole way
    <<: *science
    path: [*source]
    expect: {verdict: forward, security: {bib: payload, key: transit}}

  - name: an attacker removed the signature
    <<: *science
    path: [*source, {strip: {bib: payload}}]
    expect: {verdict: reject, reason: failed}

  - name: an attacker changed the payload after the relay
    <<: *science
    path: [*source, *relay, {tamper: payload}]
    expect: {verdict: reject, reason: failed}

  - name: an attacker removed the whole audit
    <<: *science
    path: [*source, *relay, {strip: {block: 240}}]
    expect: {verdict: reject, reason: missing}
