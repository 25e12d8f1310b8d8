now: 2039-01-31T12:05Z
x-up: &up {from: ground, to: space}
x-down: &down {from: space, to: ground}
x-command: &command
  source: ipn:1.1
  destination: ipn:42.1
  payload: deploy antenna
  security: {bib: [primary, payload], key: control}

cases:
  - name: a command goes up during a contact
    <<: *up
    bundle: {<<: *command, hop_count: {limit: 30, count: 1}}
    expect: {verdict: forward, rule: commands, unchanged: true}

  - name: it does not once the contact has ended
    <<: *up
    now: 2039-01-31T12:15Z
    bundle: *command
    expect: {verdict: reject, reason: denied, rule: default}

  - name: a command that was kept for the next contact is too old
    <<: *up
    now: 2039-01-31T13:40Z
    bundle: {<<: *command, created: 2039-01-31T12:10Z}
    expect: {verdict: reject, reason: denied, rule: commands}

  - name: one that is dated ahead is rejected
    <<: *up
    bundle: {<<: *command, created: in 1min}
    expect: {verdict: reject, reason: denied, rule: commands}

  - name: so is one that would live too long
    <<: *up
    bundle: {<<: *command, lifetime: 2d}
    expect: {verdict: reject, reason: denied, rule: commands}

  - name: nothing rides along in another block
    <<: *up
    bundle: {<<: *command, blocks: 193}
    expect: {verdict: reject, reason: unsupported}

  - name: a status report comes down
    <<: *down
    bundle: {source: ipn:42.0, destination: ipn:1.1, admin_record: status_report}
    expect: {verdict: forward, rule: reports}

  - name: other data that is flagged as a record does not
    <<: *down
    bundle: {source: ipn:42.0, destination: ipn:1.1, admin_record: true, payload: anything}
    expect: {verdict: reject, reason: denied, rule: default}

  - name: nor does a record of another type
    <<: *down
    bundle: {source: ipn:42.0, destination: ipn:1.1, admin_record: 13}
    expect: {verdict: reject, reason: denied, rule: default}

  - name: telemetry comes down
    <<: *down
    bundle: {source: ipn:42.2, destination: ipn:1.2}
    expect: {verdict: forward, rule: telemetry}
