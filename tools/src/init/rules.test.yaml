# Cases for rules.yaml: each describes a bundle, and says what the gateway must do with it.
# Run them with `bpgate test rules.test.yaml`. They use throw-away keys, never those of keys.json.
cases:
  - name: a signed bundle comes in
    from: partner
    to: mission
    bundle:
      source: ipn:20.1
      destination: ipn:10.1
      security: {bib: [primary, payload], key: partner-hmac}
    expect: {verdict: forward, rule: signed-in, unchanged: true}

  - name: an unsigned bundle does not
    from: partner
    to: mission
    bundle: {source: ipn:20.1, destination: ipn:10.1}
    expect: {verdict: reject, reason: missing}

  - name: nor does one that was changed on the way
    from: partner
    to: mission
    bundle:
      source: ipn:20.1
      destination: ipn:10.1
      security: {bib: [primary, payload], key: partner-hmac}
      tamper: payload
    expect: {verdict: reject, reason: failed}

  - name: a reply goes out encrypted
    from: mission
    to: partner
    bundle: {source: ipn:10.1, destination: ipn:20.1}
    expect:
      verdict: forward
      security: {bcb: payload, key: partner-aes}
