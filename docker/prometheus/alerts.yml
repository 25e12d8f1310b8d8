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
          unless on (job, instance, link) increase(bpgate_delivered_total[5m]) > 0
        for: 6m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} keeps failing to get a session with {{ $labels.zone }}."
          action: The log names the cause. Check that zone's node, the path to it and its certificate.

      # Over all replicas, since source affinity may leave one idle. Set `for` above your longest gap between contacts.
      - alert: BpgateLinkIdle
        expr: |
          sum by (job, link) (bpgate_sessions) == 0
          unless on (job, link) increase(bpgate_delivered_total[5m]) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} has had no session for an hour."
          action: If a contact was due, check the node that dials the gateway.

      # Set `for` above your longest round trip.
      - alert: BpgateLinkNotDelivering
        expr: |
          sum without (rule, verdict) (increase(bpgate_bundles_total{verdict="forward"}[5m])) > 0
          unless increase(bpgate_delivered_total[5m]) > 0
        for: 6m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} keeps forwarding bundles that {{ $labels.to }} does not acknowledge."
          action: The log names the cause. Check that node's storage and limits, and the path to it.

      - alert: BpgateLinkNotListening
        expr: bpgate_link_bound == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} cannot listen on its address."
          action: The log names the cause. Free the port, or correct the address.

      - alert: BpgateStallLoop
        expr: increase(bpgate_limits_reached_total{limit="stall"}[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Sessions with {{ $labels.zone }} keep ending because a transfer stands still."
          action: Check that node and the path to it. If the line is slow or long, raise `stall` on that side.

      - alert: BpgateOversize
        expr: |
          increase(bpgate_oversize_total[15m]) > 0
          or increase(bpgate_limits_reached_total{limit="max_bundle"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Bundles from {{ $labels.zone }} are too large to cross."
          action: Raise `max_bundle` or the next hop's limit, or have the source fragment. A refused bundle may block its sender.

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

      - alert: BpgateCaExpiring
        expr: bpgate_ca_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "A certificate that vouches for {{ $labels.zone }} expires within 14 days, or has expired."
          action: Run `bpgate check --config`, which names it. Add its successor to `ca`, and remove it once no peer depends on it.

      - alert: BpgateCrlExpiring
        expr: bpgate_crl_expiry_timestamp_seconds - time() < 3 * 86400
        labels: {severity: warning}
        annotations:
          summary: "A CRL for {{ $labels.zone }} goes out of date within 3 days, or is out of date."
          action: Put a newer CRL in its place. Once it is out of date, no peer that it covers gets a session.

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

      - alert: BpgateReplayStoreDown
        expr: bpgate_replay_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The replay store cannot be written, so bundles that need it wait unacknowledged.
          action: The log names the cause. Free the disk or bring Redis back; the gateway needs no restart.

      - alert: BpgateQuarantineHolding
        expr: increase(bpgate_quarantine_total{result="held"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The quarantine takes nothing more, so each rejected bundle ends its session.
          action: Empty the quarantine or raise its `max_size`, and check the disk. Senders keep their bundles meanwhile.

      - alert: BpgateLogDropped
        expr: increase(bpgate_log_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The log is dropping lines.
          action: Check the program that reads the gateway's standard error. Traffic is not affected.

      - alert: BpgateRecordsDropped
        expr: |
          increase(bpgate_quarantine_total{result="dropped"}[15m]) > 0
          or increase(bpgate_decision_log_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The quarantine or the decision log is dropping what it should keep.
          action: Empty the quarantine, and check the disk's space and speed.
