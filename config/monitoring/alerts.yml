# Prometheus alert rules. The thresholds are starting points.
groups:
  - name: ringroad
    rules:
      - alert: RingroadDown
        expr: up{job="ringroad"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}

      - alert: RingroadPeerDown
        expr: ringroad_links{state="open"} == 0 and ignoring (state) ringroad_peer_draining == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.router }} has no open link to {{ $labels.peer }}"}

      - alert: RingroadPeerOutOfRotation
        expr: ringroad_peer_out_of_rotation > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Requests from {{ $labels.router }} to {{ $labels.peer }} time out"}

      - alert: RingroadPeerFlapping
        expr: sum by (router, peer) (increase(ringroad_connection_failures_total{cause=~"closed|transport|watchdog"}[15m])) > 3
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.router }} keeps losing {{ $labels.peer }}"}

      # The next four have the defaults of `trouble` for the inside. Raise 0.25 for the peers and pools of a roaming hub.
      # They ask for some traffic, so that one unknown subscriber does not alert.
      - alert: RingroadPeerFailing
        expr: >
          sum by (router, peer) (rate(ringroad_peer_attempts_total{outcome!~"success|redirect"}[5m]))
          > 0.2 * sum by (router, peer) (rate(ringroad_peer_attempts_total[5m]))
          and sum by (router, peer) (increase(ringroad_peer_attempts_total[5m])) > 50
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "Over 20% of requests from {{ $labels.router }} to {{ $labels.peer }} fail"}

      - alert: RingroadPeerSlow
        expr: >
          sum by (router, peer) (rate(ringroad_peer_request_duration_seconds_sum[5m]))
          > 0.25 * sum by (router, peer) (rate(ringroad_peer_request_duration_seconds_count[5m]))
          and sum by (router, peer) (increase(ringroad_peer_request_duration_seconds_count[5m])) > 50
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Requests from {{ $labels.router }} to {{ $labels.peer }} take over 250 ms on average"}

      - alert: RingroadPoolFailing
        expr: >
          sum by (router, pool) (rate(ringroad_pool_requests_total{outcome!~"success|redirect"}[5m]))
          > 0.2 * sum by (router, pool) (rate(ringroad_pool_requests_total[5m]))
          and sum by (router, pool) (increase(ringroad_pool_requests_total[5m])) > 50
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Over 20% of requests from {{ $labels.router }} to the pool {{ $labels.pool }} fail"}

      - alert: RingroadPoolSlow
        expr: >
          sum by (router, pool) (rate(ringroad_pool_request_duration_seconds_sum[5m]))
          > 0.25 * sum by (router, pool) (rate(ringroad_pool_request_duration_seconds_count[5m]))
          and sum by (router, pool) (increase(ringroad_pool_request_duration_seconds_count[5m])) > 50
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Requests from {{ $labels.router }} to the pool {{ $labels.pool }} take over 250 ms on average"}

      - alert: RingroadRefusingRequests
        expr: >
          sum by (router, cause) (rate(ringroad_errors_total[5m]))
          > on (router) group_left 0.01 * sum by (router) (rate(ringroad_requests_total{direction="in"}[5m]))
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.router }} refuses over 1% of requests: {{ $labels.cause }}"}

      - alert: RingroadSlowAnswers
        expr: histogram_quantile(0.99, sum by (router, le) (rate(ringroad_request_duration_seconds_bucket[5m]))) > 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "1% of requests through {{ $labels.router }} take over a second"}

      - alert: RingroadOverloaded
        expr: ringroad_overload_reduction_ratio > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.router }} asks its peers for fewer requests"}

      - alert: RingroadServerOverloaded
        expr: ringroad_peer_overload_reduction_ratio > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.peer }} asks for fewer requests"}

      - alert: RingroadWorkerBusy
        expr: avg_over_time(ringroad_worker_utilization_ratio[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Worker {{ $labels.worker }} of {{ $labels.router }} is over 80% busy"}

      - alert: RingroadConfigurationRefused
        expr: increase(ringroad_configurations_total{outcome="refused"}[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.router }} refused a configuration; its log says why"}

      - alert: RingroadCertificateExpires
        expr: ringroad_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "A certificate in {{ $labels.file }} expires within two weeks"}

      - alert: RingroadStoreDown
        expr: ringroad_store_up == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.router }} cannot read or write its store; its log says why"}

      - alert: RingroadStoreLosingWrites
        expr: increase(ringroad_store_lost_writes_total[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.router }} has no room for the writes that Redis does not take"}

      - alert: RingroadRecordsDropped
        expr: increase(ringroad_records_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.router }} drops records ({{ $labels.cause }}); its log says why"}

      # A partner with only a few requests would otherwise alert on one unknown subscriber.
      - alert: RingroadPartnerFailing
        expr: >
          sum by (router, partner, direction) (rate(ringroad_partner_answers_total{result=~"(experimental_)?[3-9].*|other failures|none"}[10m]))
          > 0.2 * sum by (router, partner, direction) (rate(ringroad_partner_requests_total[10m]))
          and sum by (router, partner, direction) (increase(ringroad_partner_requests_total[10m])) > 50
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 20% of the requests of {{ $labels.partner }} ({{ $labels.direction }}) fail at {{ $labels.router }}"}

      - alert: RingroadPartnerSlow
        expr: >
          histogram_quantile(0.95, sum by (router, partner, le) (rate(ringroad_partner_request_duration_seconds_bucket{direction="out"}[10m]))) > 1
          and sum by (router, partner) (increase(ringroad_partner_requests_total{direction="out"}[10m])) > 50
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "5% of requests from {{ $labels.router }} to {{ $labels.partner }} take over a second"}

      - alert: RingroadPartnerScreened
        expr: sum by (router, partner, check) (increase(ringroad_partner_screening_hits_total{reaction!="log"}[10m])) > 10
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.router }} stops messages of {{ $labels.partner }}: {{ $labels.check }}"}

      - alert: RingroadPartnerRateLimited
        expr: rate(ringroad_partner_rate_limited_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Requests of {{ $labels.partner }} ({{ $labels.direction }}) are over a rate limit at {{ $labels.router }}"}
