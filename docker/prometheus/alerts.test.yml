# promtool test rules docker/prometheus/alerts.test.yml
# There is a sample each minute. Each test has a healthy gateway or series beside the one that should alert.
rule_files: [alerts.yml]
tests:
  - name: a gateway stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="bpgate", instance="a"}', values: 1x4 0x5}
      - {series: 'up{job="bpgate", instance="b"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: BpgateDown}
      - eval_time: 6m
        alertname: BpgateDown
        exp_alerts:
          - exp_labels: {severity: critical, job: bpgate, instance: a}
            exp_annotations:
              summary: A gateway cannot be scraped.
              action: Read its log and start it. Senders keep their bundles meanwhile.

  - name: no gateway is scraped at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x9}
    alert_rule_test:
      - eval_time: 2m
        alertname: BpgateDown
        exp_alerts:
          - exp_labels: {severity: critical, job: bpgate}
            exp_annotations:
              summary: A gateway cannot be scraped.
              action: Read its log and start it. Senders keep their bundles meanwhile.

  - name: handshakes fail, and only retries cross
    interval: 1m
    input_series:
      - {series: 'bpgate_handshake_failures_total{link="down", zone="mission"}', values: 0+4x20}
      - {series: 'bpgate_sessions{link="down", zone="mission"}', values: 0x20}
      - {series: 'bpgate_bundles_total{link="down", verdict="forward"}', values: 0+9x20}
      - {series: 'bpgate_delivered_total{link="down"}', values: 0x20}
      - {series: 'bpgate_handshake_failures_total{link="open", zone="mission"}', values: 0+4x20}
      - {series: 'bpgate_sessions{link="open", zone="mission"}', values: 1x20}
      - {series: 'bpgate_handshake_failures_total{link="brief-sessions", zone="mission"}', values: 0+4x20}
      - {series: 'bpgate_sessions{link="brief-sessions", zone="mission"}', values: 0x20}
      - {series: 'bpgate_delivered_total{link="brief-sessions"}', values: 0+9x20}
      - {series: 'bpgate_handshake_failures_total{link="one-failure", zone="mission"}', values: 0 0 0 0 1x16}
      - {series: 'bpgate_sessions{link="one-failure", zone="mission"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 6m, alertname: BpgateLinkDown}
      - eval_time: 8m
        alertname: BpgateLinkDown
        exp_alerts:
          - exp_labels: {severity: critical, link: down, zone: mission}
            exp_annotations:
              summary: Link down keeps failing to get a session with mission.
              action: The log names the cause. Check that zone's node, the path to it and its certificate.
      - eval_time: 10m
        alertname: BpgateLinkDown
        exp_alerts:
          - exp_labels: {severity: critical, link: down, zone: mission}
            exp_annotations:
              summary: Link down keeps failing to get a session with mission.
              action: The log names the cause. Check that zone's node, the path to it and its certificate.

  - name: no replica has a session
    interval: 1m
    input_series:
      - {series: 'bpgate_sessions{instance="a", link="idle", zone="mission"}', values: 0x70}
      - {series: 'bpgate_bundles_total{instance="a", link="idle", verdict="forward"}', values: 0+9x70}
      - {series: 'bpgate_sessions{instance="a", link="served", zone="mission"}', values: 0x70}
      - {series: 'bpgate_sessions{instance="b", link="served", zone="mission"}', values: 1x70}
      - {series: 'bpgate_sessions{instance="a", link="brief-sessions", zone="mission"}', values: 0x70}
      - {series: 'bpgate_delivered_total{instance="a", link="brief-sessions"}', values: 0+9x70}
    alert_rule_test:
      - {eval_time: 59m, alertname: BpgateLinkIdle}
      - eval_time: 65m
        alertname: BpgateLinkIdle
        exp_alerts:
          - exp_labels: {severity: warning, link: idle}
            exp_annotations:
              summary: Link idle has had no session for an hour.
              action: If a contact was due, check the node that dials the gateway.

  - name: failures rise at a, are steady at b and are few at c
    interval: 1m
    input_series:
      - {series: 'bpgate_security_operations_total{instance="a", service="bib", role="verifier", result="failed"}', values: 0+1x1500 1510+10x20}
      - {series: 'bpgate_security_operations_total{instance="b", service="bib", role="verifier", result="failed"}', values: 0+10x1521}
      - {series: 'bpgate_security_operations_total{instance="c", service="bib", role="verifier", result="failed"}', values: 0x1505 3x15}
      - {series: 'bpgate_security_operations_total{instance="c", service="bib", role="verifier", result="ok"}', values: 0x1500 0+900x20}
    alert_rule_test:
      - {eval_time: 1500m, alertname: BpgateFailedOperationsRising}
      - eval_time: 1510m
        alertname: BpgateFailedOperationsRising
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, service: bib, role: verifier, result: failed}
            exp_annotations:
              summary: More bib operations than usual fail at the verifier.
              action: Read the latest rejections on the status page. Suspect a key that one side changed, then tampering.

  - name: every verifying key has expired
    interval: 1m
    input_series:
      - {series: 'bpgate_no_valid_key_total{rule="commands"}', values: 0x4 1x30}
      - {series: 'bpgate_no_valid_key_total{rule="telemetry"}', values: 0x35}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateNoValidKey}
      - eval_time: 6m
        alertname: BpgateNoValidKey
        exp_alerts:
          - exp_labels: {severity: critical, rule: commands}
            exp_annotations:
              summary: Rule commands rejects signed or encrypted bundles, because none of its verifying keys is valid.
              action: The record names each key and its expiry. List a valid key in the entry, then resend what is in quarantine.
      - {eval_time: 12m, alertname: BpgateNoValidKey}

  - name: one fault
    interval: 1m
    input_series:
      - {series: 'bpgate_faults_total{instance="a", from="partner"}', values: 0x4 1x30}
      - {series: 'bpgate_faults_total{instance="b", from="partner"}', values: 0x35}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateFaults}
      - eval_time: 6m
        alertname: BpgateFaults
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, from: partner}
            exp_annotations:
              summary: The gateway cannot process bundles from partner, and leaves them unacknowledged.
              action: The log names the fault, such as an expired key. Senders keep the bundles until it is mended.
      - {eval_time: 12m, alertname: BpgateFaults}

  - name: a refusal after an ack
    interval: 1m
    input_series:
      - {series: 'bpgate_transfer_refusals_total{instance="a", zone="mission", by="peer_after_ack"}', values: 0x4 1x30}
      - {series: 'bpgate_transfer_refusals_total{instance="b", zone="mission", by="peer_after_ack"}', values: 0x35}
      - {series: 'bpgate_transfer_refusals_total{instance="b", zone="mission", by="peer"}', values: 0+1x35}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateRefusedAfterAck}
      - eval_time: 6m
        alertname: BpgateRefusedAfterAck
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, zone: mission, by: peer_after_ack}
            exp_annotations:
              summary: A node in mission refused a bundle that it had acknowledged.
              action: The bundle may be lost. Check that node's storage, and have the source send it again.
      - {eval_time: 25m, alertname: BpgateRefusedAfterAck}

  - name: a reload fails, and is mended
    interval: 1m
    input_series:
      - {series: 'bpgate_last_reload_successful{instance="a"}', values: 1 0x5 1x5}
      - {series: 'bpgate_last_reload_successful{instance="b"}', values: 1x12}
    alert_rule_test:
      - {eval_time: 2m, alertname: BpgateReloadFailed}
      - eval_time: 4m
        alertname: BpgateReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The files on disk are not in force.
              action: Run `bpgate check --config` and mend what it names, before a restart fails on it.
      - {eval_time: 8m, alertname: BpgateReloadFailed}

  - name: a change waits for a restart
    interval: 1m
    input_series:
      - {series: 'bpgate_restart_needed{instance="a"}', values: 1x40}
      - {series: 'bpgate_restart_needed{instance="b"}', values: 0x40}
    alert_rule_test:
      - {eval_time: 29m, alertname: BpgateRestartNeeded}
      - eval_time: 31m
        alertname: BpgateRestartNeeded
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: gateway.yaml holds a change that a reload cannot apply.
              action: Restart the gateway, or undo the change.

  - name: a key comes within 14 days of its end
    interval: 1m
    input_series:
      - {series: 'bpgate_key_seconds_left{key="old"}', values: 1209900-60x10}
      - {series: 'bpgate_key_seconds_left{key="new"}', values: 9000000-60x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateKeyExpiring}
      - eval_time: 6m
        alertname: BpgateKeyExpiring
        exp_alerts:
          - exp_labels: {severity: warning, key: old}
            exp_annotations:
              summary: Key old expires within 14 days, or has expired.
              action: List its successor beside it in the rules. Remove the old key once no bundle under it is on its way.

  - name: a certificate comes within 14 days of its end
    interval: 1m
    input_series:
      - {series: 'bpgate_certificate_expiry_timestamp_seconds{zone="partner"}', values: 1209900x10}
      - {series: 'bpgate_certificate_expiry_timestamp_seconds{zone="mission"}', values: 9000000x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateCertificateExpiring}
      - eval_time: 6m
        alertname: BpgateCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, zone: partner}
            exp_annotations:
              summary: The certificate shown to partner expires within 14 days, or has expired.
              action: Replace the certificate and key files. The gateway reloads them, and sessions stay up.

  - name: memory stays full at a, and peaks at b
    interval: 1m
    input_series:
      - {series: 'bpgate_memory_bytes{instance="a"}', values: 90x20}
      - {series: 'bpgate_memory_limit_bytes{instance="a"}', values: 100x20}
      - {series: 'bpgate_memory_bytes{instance="b"}', values: 10x5 100x2 10x12}
      - {series: 'bpgate_memory_limit_bytes{instance="b"}', values: 100x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateMemoryPressure}
      - eval_time: 10m
        alertname: BpgateMemoryPressure
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Bundles in transit fill over 80% of the limit `memory`.
              action: Look for a slow next hop. If there is none, raise the limit or add a replica.

  - name: the replay memory overflows
    interval: 1m
    input_series:
      - {series: 'bpgate_replay_evictions_total{instance="a"}', values: 0x4 1x30}
      - {series: 'bpgate_replay_evictions_total{instance="b"}', values: 0x35}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateReplayMemoryFull}
      - eval_time: 6m
        alertname: BpgateReplayMemoryFull
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The replay memory is full, so bundles that arrive late may be rejected as replays.
              action: Raise the limit `replay`, or have the sources shorten their bundles' lifetimes.
      - {eval_time: 25m, alertname: BpgateReplayMemoryFull}

  - name: the replay store fails at a, and for a moment at b
    interval: 1m
    input_series:
      - {series: 'bpgate_replay_store_up{instance="a"}', values: 1x4 0x4 1x10}
      - {series: 'bpgate_replay_store_up{instance="b"}', values: 1x6 0 1x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateReplayStoreDown}
      - eval_time: 7m
        alertname: BpgateReplayStoreDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The replay store cannot be written, so bundles that need it wait unacknowledged.
              action: The log names the cause. Free the disk or bring Redis back; the gateway needs no restart.
      - {eval_time: 12m, alertname: BpgateReplayStoreDown}

  - name: the quarantine drops at a, and the log at b
    interval: 1m
    input_series:
      - {series: 'bpgate_quarantine_total{instance="a", result="dropped"}', values: 0x4 1x5}
      - {series: 'bpgate_decision_log_dropped_total{instance="b"}', values: 0x4 1x5}
      - {series: 'bpgate_quarantine_total{instance="c", result="stored"}', values: 0+1x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateRecordsDropped}
      - eval_time: 6m
        alertname: BpgateRecordsDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, result: dropped}
            exp_annotations:
              summary: The quarantine or the decision log is dropping what it should keep.
              action: Empty the quarantine, and check the disk's space and speed.
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: The quarantine or the decision log is dropping what it should keep.
              action: Empty the quarantine, and check the disk's space and speed.

  - name: retries are forwarded and never delivered, though the other direction works
    interval: 1m
    input_series:
      - {series: 'bpgate_bundles_total{link="stuck", from="partner", to="mission", verdict="forward", rule="a"}', values: 0+9x30}
      - {series: 'bpgate_bundles_total{link="stuck", from="partner", to="mission", verdict="forward", rule="b"}', values: 0+1x30}
      - {series: 'bpgate_delivered_total{link="stuck", from="partner", to="mission"}', values: 0x15 1+9x15}
      - {series: 'bpgate_bundles_total{link="stuck", from="mission", to="partner", verdict="forward"}', values: 0+9x30}
      - {series: 'bpgate_delivered_total{link="stuck", from="mission", to="partner"}', values: 0+9x30}
      - {series: 'bpgate_bundles_total{link="one-slow-bundle", from="partner", to="mission", verdict="forward"}', values: 0 0 0 0 1x26}
      - {series: 'bpgate_delivered_total{link="one-slow-bundle", from="partner", to="mission"}', values: 0x30}
      - {series: 'bpgate_bundles_total{link="closed", from="partner", to="mission", verdict="reject"}', values: 0+9x30}
      - {series: 'bpgate_delivered_total{link="closed", from="partner", to="mission"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 6m, alertname: BpgateLinkNotDelivering}
      - eval_time: 8m
        alertname: BpgateLinkNotDelivering
        exp_alerts:
          - exp_labels: {severity: critical, link: stuck, from: partner, to: mission}
            exp_annotations:
              summary: Link stuck keeps forwarding bundles that mission does not acknowledge.
              action: The log names the cause. Check that node's storage and limits, and the path to it.
      - {eval_time: 18m, alertname: BpgateLinkNotDelivering}

  - name: a link cannot take its port
    interval: 1m
    input_series:
      - {series: 'bpgate_link_bound{link="taken"}', values: 1 1 0x5 1x5}
      - {series: 'bpgate_link_bound{link="fine"}', values: 1x12}
    alert_rule_test:
      - {eval_time: 2m, alertname: BpgateLinkNotListening}
      - eval_time: 4m
        alertname: BpgateLinkNotListening
        exp_alerts:
          - exp_labels: {severity: critical, link: taken}
            exp_annotations:
              summary: Link taken cannot listen on its address.
              action: The log names the cause. Free the port, or correct the address.
      - {eval_time: 9m, alertname: BpgateLinkNotListening}

  - name: stalls repeat on one side, and happen once on the other
    interval: 1m
    input_series:
      - {series: 'bpgate_limits_reached_total{zone="mission", limit="stall"}', values: 0x15 1+1x5 6x30}
      - {series: 'bpgate_limits_reached_total{zone="partner", limit="stall"}', values: 0x15 1x36}
      - {series: 'bpgate_limits_reached_total{zone="partner", limit="allow"}', values: 0+5x50}
    alert_rule_test:
      - {eval_time: 17m, alertname: BpgateStallLoop}
      - eval_time: 20m
        alertname: BpgateStallLoop
        exp_alerts:
          - exp_labels: {severity: warning, zone: mission, limit: stall}
            exp_annotations:
              summary: Sessions with mission keep ending because a transfer stands still.
              action: Check that node and the path to it. If the line is slow or long, raise `stall` on that side.
      - {eval_time: 40m, alertname: BpgateStallLoop}

  - name: bundles are too large for the next hop, and for the gateway
    interval: 1m
    input_series:
      - {series: 'bpgate_oversize_total{zone="partner"}', values: 0x4 1x30}
      - {series: 'bpgate_oversize_total{zone="mission"}', values: 0x35}
      - {series: 'bpgate_limits_reached_total{zone="mission", limit="max_bundle"}', values: 0x4 1x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateOversize}
      - eval_time: 6m
        alertname: BpgateOversize
        exp_alerts:
          - exp_labels: {severity: warning, zone: partner}
            exp_annotations:
              summary: Bundles from partner are too large to cross.
              action: Raise `max_bundle` or the next hop's limit, or have the source fragment. A refused bundle may block its sender.
          - exp_labels: {severity: warning, zone: mission, limit: max_bundle}
            exp_annotations:
              summary: Bundles from mission are too large to cross.
              action: Raise `max_bundle` or the next hop's limit, or have the source fragment. A refused bundle may block its sender.
      - {eval_time: 25m, alertname: BpgateOversize}

  - name: a CA comes within 14 days of its end
    interval: 1m
    input_series:
      - {series: 'bpgate_ca_expiry_timestamp_seconds{zone="partner"}', values: 1209900x10}
      - {series: 'bpgate_ca_expiry_timestamp_seconds{zone="mission"}', values: 9000000x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateCaExpiring}
      - eval_time: 6m
        alertname: BpgateCaExpiring
        exp_alerts:
          - exp_labels: {severity: warning, zone: partner}
            exp_annotations:
              summary: A certificate that vouches for partner expires within 14 days, or has expired.
              action: Run `bpgate check --config`, which names it. Add its successor to `ca`, and remove it once no peer depends on it.

  - name: a CRL comes within 3 days of its end, and is replaced
    interval: 1m
    input_series:
      - {series: 'bpgate_crl_expiry_timestamp_seconds{zone="partner"}', values: 259500x7 900000x3}
      - {series: 'bpgate_crl_expiry_timestamp_seconds{zone="mission"}', values: 600000x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateCrlExpiring}
      - eval_time: 6m
        alertname: BpgateCrlExpiring
        exp_alerts:
          - exp_labels: {severity: warning, zone: partner}
            exp_annotations:
              summary: A CRL for partner goes out of date within 3 days, or is out of date.
              action: Put a newer CRL in its place. Once it is out of date, no peer that it covers gets a session.
      - {eval_time: 9m, alertname: BpgateCrlExpiring}

  - name: a full quarantine holds bundles
    interval: 1m
    input_series:
      - {series: 'bpgate_quarantine_total{instance="a", result="held"}', values: 0x4 1x30}
      - {series: 'bpgate_quarantine_total{instance="b", result="held"}', values: 0x35}
      - {series: 'bpgate_quarantine_total{instance="b", result="stored"}', values: 0+1x35}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateQuarantineHolding}
      - eval_time: 6m
        alertname: BpgateQuarantineHolding
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, result: held}
            exp_annotations:
              summary: The quarantine takes nothing more, so each rejected bundle ends its session.
              action: Empty the quarantine or raise its `max_size`, and check the disk. Senders keep their bundles meanwhile.
      - {eval_time: 12m, alertname: BpgateQuarantineHolding}

  - name: standard error is not read
    interval: 1m
    input_series:
      - {series: 'bpgate_log_dropped_total{instance="a"}', values: 0x4 1x30}
      - {series: 'bpgate_log_dropped_total{instance="b"}', values: 0x35}
    alert_rule_test:
      - {eval_time: 4m, alertname: BpgateLogDropped}
      - eval_time: 6m
        alertname: BpgateLogDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The log is dropping lines.
              action: Check the program that reads the gateway's standard error. Traffic is not affected.
      - {eval_time: 25m, alertname: BpgateLogDropped}
