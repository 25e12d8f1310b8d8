x-up: &up {from: ground, to: space}
x-command: &command
  source: ipn:1.1
  destination: ipn:42.1
  lifetime: 10min
  payload: deploy antenna
  security: {bib: [primary, payload], key: control}

cases:
  - name: a fresh, signed command goes up
    <<: *up
    bundle: {<<: *command, created: 9min ago}
    expect: {verdict: forward, rule: commands, unchanged: true}

  - name: a second copy does not
    <<: *up
    bundle: *command
    replayed: true
    expect: {verdict: reject, reason: denied, rule: commands}

  - name: a copy with a new timestamp does not either
    <<: *up
    bundle: {<<: *command, tamper: primary}
    expect: {verdict: reject, reason: failed}

  - name: a signature that does not tie the command to its timestamp is not taken
    <<: *up
    bundle: {<<: *command, security: {bib: [primary, payload], key: control, scope: [target_header, security_header]}}
    expect: {verdict: reject, reason: missing}

  - name: a stale command is rejected, and mission control is told
    <<: *up
    bundle: {<<: *command, created: 11min ago, asks_for_reports: true}
    expect: {verdict: reject, reason: expired, report: true}

  - name: a command whose signature was removed is rejected
    <<: *up
    bundle: *command
    path:
      - strip: {bib: payload}
    expect: {verdict: reject, reason: missing}

  - name: an oversized command matches no rule
    <<: *up
    bundle: {source: ipn:1.1, destination: ipn:42.1, payload_size: 5KiB}
    expect: {verdict: reject, reason: denied, rule: default}

  - name: a damaged command is rejected
    <<: *up
    bundle: {<<: *command, tamper: truncate}
    expect: {verdict: reject, reason: malformed}

  - name: telemetry comes down
    from: space
    to: ground
    bundle: {source: ipn:42.2, destination: ipn:1.2}
    expect: {verdict: forward, rule: telemetry, unchanged: true}
