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
        annotations: {summary: "{{ $labels.router }} cannot reach its store"}
