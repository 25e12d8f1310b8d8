x-science: &science
  from: transit
  to: ground
  bundle: {source: ipn:42.1, destination: ipn:10.1}
x-source: &source {rules: audit-source.yaml, node_id: ipn:42.0, from: spacecraft, to: transit}

cases:
  - name: the signature is exchanged for a report
    <<: *science
    path: [*source]
    expect: {verdict: forward, security: {bib: 240}, blocks: [240, bib, 240, bib, payload]}

  - name: a changed payload is not vouched for
    <<: *science
    path: [*source, {tamper: payload}]
    expect: {verdict: reject, reason: failed}

  - name: a signature that leaves out the addresses is not accepted
    <<: *science
    bundle: {source: ipn:42.1, destination: ipn:10.1, security: {bib: payload, key: transit, scope: none}}
    expect: {verdict: reject, reason: missing}
