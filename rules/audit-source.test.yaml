cases:
  - name: a bundle leaves signed, with a ledger
    from: spacecraft
    to: transit
    bundle: {source: ipn:42.1, destination: ipn:10.1}
    expect:
      verdict: forward
      security: [{bib: payload, key: transit}, {bib: 240, key: ledger}]

  - name: a fragment cannot be audited
    from: spacecraft
    to: transit
    bundle: {source: ipn:42.1, destination: ipn:10.1, fragment: true}
    expect: {verdict: reject, reason: failed}
