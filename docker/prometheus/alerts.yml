groups:
  - name: bpgate
    rules:
      - alert: BpgateDown
        expr: up{job="bpgate"} == 0 or absent(up{job="bpgate"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway cannot be scraped.
          action: Read its log and start it. Senders keep their bundles meanwhile.

      - alert: BpgateLinkDown
        expr: |
          increase(bpgate_handshake_failures_total[5m]) > 0
          and bpgate_sessions == 0
          unless on (job, instance, link) increase(bpgate_bundles_total[5m]) > 0
        for: 6m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} keeps failing to get a session with {{ $labels.zone }}."
          action: The log names the cause. Check that zone's node, the path to it and its certificate.

      # Over all replicas, since source affinity may leave one idle. Set `for` above your longest gap between contacts.
      - alert: BpgateLinkIdle
        expr: |
          sum by (job, link) (bpgate_sessions) == 0
          unless on (job, link) increase(bpgate_bundles_total[5m]) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} has had no session for an hour."
          action: If a contact was due, check the node that dials the gateway.

      - alert: BpgateFailedOperationsRising
        expr: |
          increase(bpgate_security_operations_total{result="failed"}[10m]) >= 10
          unless rate(bpgate_security_operations_total{result="failed"}[10m])
            <= 3 * rate(bpgate_security_operations_total{result="failed"}[1d] offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "More {{ $labels.service }} operations than usual fail at the {{ $labels.role }}."
          action: Read the latest rejections on the status page. Suspect a key that one side changed, then tampering.

      - alert: BpgateNoValidKey
        expr: increase(bpgate_no_valid_key_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Rule {{ $labels.rule }} rejects signed or encrypted bundles, because none of its verifying keys is valid."
          action: The record names each key and its expiry. List a valid key in the entry, then resend what is in quarantine.

      - alert: BpgateFaults
        expr: increase(bpgate_faults_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The gateway cannot process bundles from {{ $labels.from }}, and leaves them unacknowledged."
          action: The log names the fault, such as an expired key. Senders keep the bundles until it is mended.

      - alert: BpgateRefusedAfterAck
        expr: increase(bpgate_transfer_refusals_total{by="peer_after_ack"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A node in {{ $labels.zone }} refused a bundle that it had acknowledged."
          action: The bundle may be lost. Check that node's storage, and have the source send it again.

      - alert: BpgateReloadFailed
        expr: bpgate_last_reload_successful == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The files on disk are not in force.
          action: Run `bpgate check --config` and mend what it names, before a restart fails on it.

      - alert: BpgateRestartNeeded
        expr: bpgate_restart_needed == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: gateway.yaml holds a change that a reload cannot apply.
          action: Restart the gateway, or undo the change.

      - alert: BpgateKeyExpiring
        expr: bpgate_key_seconds_left < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "Key {{ $labels.key }} expires within 14 days, or has expired."
          action: List its successor beside it in the rules. Remove the old key once no bundle under it is on its way.

      - alert: BpgateCertificateExpiring
        expr: bpgate_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate shown to {{ $labels.zone }} expires within 14 days, or has expired."
          action: Replace the certificate and key files. The gateway reloads them, and sessions stay up.

      - alert: BpgateMemoryPressure
        expr: avg_over_time(bpgate_memory_bytes[5m]) / bpgate_memory_limit_bytes > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Bundles in transit fill over 80% of the limit `memory`.
          action: Look for a slow next hop. If there is none, raise the limit or add a replica.

      - alert: BpgateReplayMemoryFull
        expr: increase(bpgate_replay_evictions_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The replay memory is full, so bundles that arrive late may be rejected as replays.
          action: Raise the limit `replay`, or have the sources shorten their bundles' lifetimes.

      - alert: BpgateRecordsDropped
        expr: |
          increase(bpgate_quarantine_total{result="dropped"}[15m]) > 0
          or increase(bpgate_decision_log_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The quarantine or the decision log is dropping what it should keep.
          action: Empty the quarantine, and check the disk's space and speed.
