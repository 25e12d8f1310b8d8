key_algorithms: {ion: A256KW}
x-from-ion: &from-ion {from: ion, to: standard}
x-data: &data {source: ipn:3.1, destination: ipn:10.1}

cases:
  - name: ION's signature becomes a standard one
    <<: *from-ion
    bundle: {<<: *data, security: {bib: payload, key: ion, dialect: ion-4.1}}
    expect: {verdict: forward, rule: from-ion, security: {bib: payload, key: standard}}

  - name: a standard signature becomes ION's
    from: standard
    to: ion
    bundle: {source: ipn:10.1, destination: ipn:3.1, security: {bib: payload, key: standard}}
    expect: {verdict: forward, rule: to-ion, security: {bib: payload, key: ion}, dialect: ion-4.1}

  - name: the dialect is never guessed
    <<: *from-ion
    bundle: {<<: *data, security: {bib: payload, key: ion}}
    expect: {verdict: reject, reason: failed}

  - name: a changed payload is not signed again
    <<: *from-ion
    bundle: {<<: *data, security: {bib: payload, key: ion, dialect: ion-4.1}, tamper: payload}
    expect: {verdict: reject, reason: failed}

  - name: an unsigned payload is not signed either
    <<: *from-ion
    bundle: *data
    expect: {verdict: reject, reason: missing}

  - name: rewritten addresses are not signed
    <<: *from-ion
    bundle: {<<: *data, security: {bib: payload, key: ion, dialect: ion-4.1}, tamper: primary}
    expect: {verdict: reject, reason: failed}

  - name: nor are addresses that ION's signature left out
    <<: *from-ion
    bundle:
      <<: *data
      security: {bib: payload, key: ion, dialect: ion-4.1, scope: [target_header, security_header]}
      tamper: primary
    expect: {verdict: reject, reason: missing}
