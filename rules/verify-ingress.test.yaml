x-in: &in {from: partner, to: mission}
x-telemetry: &telemetry
  source: ipn:20.1
  destination: ipn:10.1
  security: {bib: [primary, payload], key: partner-new}

cases:
  - name: a signed bundle passes untouched
    <<: *in
    bundle: *telemetry
    expect: {verdict: forward, rule: signed-in, unchanged: true}

  - name: the old key is still good
    <<: *in
    bundle: {<<: *telemetry, security: {bib: [primary, payload], key: partner-old}}
    expect: {verdict: forward, unchanged: true}

  - name: the COSE context is taken too
    <<: *in
    bundle: {<<: *telemetry, security: {bib: [primary, payload], key: partner-new, context: cose}}
    expect: {verdict: forward, unchanged: true}

  - name: an unsigned bundle is rejected
    <<: *in
    bundle: {<<: *telemetry, security: []}
    expect: {verdict: reject, reason: missing}

  - name: a forged signature is rejected
    <<: *in
    bundle: {<<: *telemetry, security: {bib: [primary, payload], key: unknown}}
    expect: {verdict: reject, reason: failed}

  - name: a changed payload is rejected
    <<: *in
    bundle: {<<: *telemetry, tamper: payload}
    expect: {verdict: reject, reason: failed}

  - name: a changed primary block is rejected
    <<: *in
    bundle: {<<: *telemetry, tamper: primary}
    expect: {verdict: reject, reason: failed}

  - name: a payload that is not tied to its addresses is rejected
    <<: *in
    bundle: {<<: *telemetry, security: {bib: [primary, payload], key: partner-new, scope: none}}
    expect: {verdict: reject, reason: missing}

  - name: another node's signature does not count
    <<: *in
    bundle: {<<: *telemetry, security: {bib: [primary, payload], key: partner-new, security_source: ipn:21.0}}
    expect: {verdict: reject, reason: missing}

  - name: a fragment is rejected
    <<: *in
    bundle: {<<: *telemetry, fragment: true}
    expect: {verdict: reject, reason: denied, rule: no-fragments-in}

  - name: other sources are not let in
    <<: *in
    bundle: {<<: *telemetry, source: ipn:66.1}
    expect: {verdict: reject, reason: denied, rule: default}

  - name: outbound traffic passes
    from: mission
    to: partner
    bundle: {source: ipn:10.1, destination: ipn:20.1}
    expect: {verdict: forward, rule: anything-out, unchanged: true}
