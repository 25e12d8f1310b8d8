now: 2027-01-31T12:00Z
x-in: &in {from: partner, to: mission}
x-north: &north
  source: ipn:20.1
  destination: ipn:10.1
  security: {bib: [primary, payload], key: sc20-old}
x-south: &south
  source: ipn:30.1
  destination: dtn://archive/south
  security: {bib: [primary, payload], key: sc30}

cases:
  - name: a spacecraft's own key passes
    <<: *in
    bundle: *north
    expect: {verdict: forward, rule: north-telemetry, unchanged: true}

  - name: its key does not pass for its neighbour
    <<: *in
    bundle: {<<: *north, source: ipn:21.1}
    expect: {verdict: reject, reason: failed}

  - name: a signature in another node's name is not taken
    <<: *in
    bundle: {<<: *north, security: {bib: [primary, payload], key: sc20-old, security_source: ipn:21.0}}
    expect: {verdict: reject, reason: missing}

  - name: a ground station's block stays outside
    <<: *in
    bundle: {<<: *north, blocks: 193, age: 5s}
    expect: {verdict: forward, blocks: [age, bib, payload]}

  - name: a bundle from the future is rejected
    <<: *in
    bundle: {<<: *north, created: in 6min}
    expect: {verdict: reject, reason: denied, rule: north-telemetry}

  - name: a command is encrypted for its own spacecraft
    from: mission
    to: partner
    bundle: {source: ipn:10.1, destination: ipn:21.1}
    expect: {verdict: forward, rule: north-uplink, security: {bcb: payload, key: sc21-up}}

  - name: a product passes on the last day of the agreement
    <<: *in
    now: 2039-12-31T23:59Z
    bundle: *south
    expect: {verdict: forward, rule: south-products}

  - name: it does not on the day after
    <<: *in
    now: 2040-01-01
    bundle: *south
    expect: {verdict: reject, reason: denied, rule: default}

  - name: a large product does not pass in small fragments
    <<: *in
    bundle: {<<: *south, fragment: {offset: 1000, total: 2MB}}
    expect: {verdict: reject, reason: denied, rule: default}

  - name: nor in fragments that understate its size
    <<: *in
    bundle: {<<: *south, fragment: {offset: 1MB, total: 1MB}}
    expect: {verdict: reject, reason: malformed}

  - name: a block that is not listed is rejected
    <<: *in
    bundle: {<<: *south, blocks: 193}
    expect: {verdict: reject, reason: unsupported}
