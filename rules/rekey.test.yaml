x-keys:
  - &under-a [{bib: [primary, payload], key: a-hmac}, {bcb: payload, key: a-aes}]
  - &under-b [{bib: [primary, payload], key: b-hmac}, {bcb: payload, key: b-aes}]
x-a-to-b: &a-to-b {from: agency-a, to: agency-b}
x-orbit: &orbit {source: ipn:100.1, destination: ipn:200.1, payload: orbit data, security: *under-a}

cases:
  - name: agency A's keys are exchanged for agency B's
    <<: *a-to-b
    bundle: *orbit
    expect: {verdict: forward, rule: a-to-b, security: *under-b, payload: orbit data}

  - name: and the other way round
    from: agency-b
    to: agency-a
    bundle: {source: ipn:200.1, destination: ipn:100.1, payload: thanks, security: *under-b}
    expect: {verdict: forward, rule: b-to-a, security: *under-a, payload: thanks}

  - name: agency B's keys are no good on agency A's side
    <<: *a-to-b
    bundle: {<<: *orbit, security: *under-b}
    expect: {verdict: reject, reason: failed}

  - name: changed ciphertext is rejected
    <<: *a-to-b
    bundle: {<<: *orbit, tamper: payload}
    expect: {verdict: reject, reason: failed}

  - name: a payload that is not tied to its addresses is not signed again
    <<: *a-to-b
    bundle:
      <<: *orbit
      security: [{bib: [primary, payload], key: a-hmac, scope: none}, {bcb: payload, key: a-aes, scope: none}]
    expect: {verdict: reject, reason: missing}

  - name: a sender that signed but did not encrypt is told so
    <<: *a-to-b
    bundle: {<<: *orbit, asks_for_reports: true, security: {bib: [primary, payload], key: a-hmac}}
    expect: {verdict: reject, reason: missing, report: true}

  - name: a stranger is told nothing
    <<: *a-to-b
    bundle: {<<: *orbit, asks_for_reports: true, security: []}
    expect: {verdict: reject, reason: missing, report: false}

  - name: an operation that no rule names is rejected
    <<: *a-to-b
    bundle:
      <<: *orbit
      blocks: 200
      security:
        - {bib: [primary, payload], key: a-hmac}
        - {bib: 200, key: unknown}
        - {bcb: payload, key: a-aes}
    expect: {verdict: reject, reason: unexpected}
