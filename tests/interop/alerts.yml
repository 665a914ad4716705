# For `promtool test rules`.
rule_files: [../../config/monitoring/alerts.yml]

tests:
  - name: a peer fails by any failed outcome, but not by redirects, a small share or a few requests
    interval: 1m
    input_series:
      - {series: 'ringroad_peer_attempts_total{router="r", peer="refusing", outcome="failure"}', values: 0+60x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="silent", outcome="success"}', values: 0+70x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="silent", outcome="timeout"}', values: 0+10x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="silent", outcome="link_lost"}', values: 0+10x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="silent", outcome="bad_answer"}', values: 0+5x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="well", outcome="success"}', values: 0+85x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="well", outcome="failure"}', values: 0+15x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="redirecting", outcome="redirect"}', values: 0+60x15}
      - {series: 'ringroad_peer_attempts_total{router="r", peer="quiet", outcome="failure"}', values: 0+5x15}
    alert_rule_test:
      - {eval_time: 2m, alertname: RingroadPeerFailing, exp_alerts: []}
      - eval_time: 15m
        alertname: RingroadPeerFailing
        exp_alerts:
          - exp_labels: {severity: warning, router: r, peer: refusing}
            exp_annotations: {summary: Over 20% of requests from r to refusing fail}
          - exp_labels: {severity: warning, router: r, peer: silent}
            exp_annotations: {summary: Over 20% of requests from r to silent fail}

  - name: a pool fails likewise, until it recovers
    interval: 1m
    input_series:
      - {series: 'ringroad_pool_requests_total{router="r", pool="failing", outcome="success"}', values: 0+70x25}
      - {series: 'ringroad_pool_requests_total{router="r", pool="failing", outcome="failure"}', values: 0+30x15 450+0x9}
      - {series: 'ringroad_pool_requests_total{router="r", pool="well", outcome="success"}', values: 0+85x25}
      - {series: 'ringroad_pool_requests_total{router="r", pool="well", outcome="failure"}', values: 0+15x25}
      - {series: 'ringroad_pool_requests_total{router="r", pool="redirecting", outcome="redirect"}', values: 0+60x25}
      - {series: 'ringroad_pool_requests_total{router="r", pool="quiet", outcome="failure"}', values: 0+5x25}
    alert_rule_test:
      - eval_time: 15m
        alertname: RingroadPoolFailing
        exp_alerts:
          - exp_labels: {severity: critical, router: r, pool: failing}
            exp_annotations: {summary: Over 20% of requests from r to the pool failing fail}
      - {eval_time: 25m, alertname: RingroadPoolFailing, exp_alerts: []}

  - name: a peer or a pool is slow by its mean, but not by a few requests
    interval: 1m
    input_series:
      - {series: 'ringroad_peer_request_duration_seconds_count{router="r", peer="slow"}', values: 0+100x15}
      - {series: 'ringroad_peer_request_duration_seconds_sum{router="r", peer="slow"}', values: 0+30x15}
      - {series: 'ringroad_peer_request_duration_seconds_count{router="r", peer="well"}', values: 0+100x15}
      - {series: 'ringroad_peer_request_duration_seconds_sum{router="r", peer="well"}', values: 0+20x15}
      - {series: 'ringroad_peer_request_duration_seconds_count{router="r", peer="quiet"}', values: 0+5x15}
      - {series: 'ringroad_peer_request_duration_seconds_sum{router="r", peer="quiet"}', values: 0+5x15}
      - {series: 'ringroad_pool_request_duration_seconds_count{router="r", pool="slow"}', values: 0+100x15}
      - {series: 'ringroad_pool_request_duration_seconds_sum{router="r", pool="slow"}', values: 0+30x15}
      - {series: 'ringroad_pool_request_duration_seconds_count{router="r", pool="well"}', values: 0+100x15}
      - {series: 'ringroad_pool_request_duration_seconds_sum{router="r", pool="well"}', values: 0+20x15}
      - {series: 'ringroad_pool_request_duration_seconds_count{router="r", pool="quiet"}', values: 0+5x15}
      - {series: 'ringroad_pool_request_duration_seconds_sum{router="r", pool="quiet"}', values: 0+5x15}
    alert_rule_test:
      - eval_time: 15m
        alertname: RingroadPeerSlow
        exp_alerts:
          - exp_labels: {severity: warning, router: r, peer: slow}
            exp_annotations: {summary: Requests from r to slow take over 250 ms on average}
      - eval_time: 15m
        alertname: RingroadPoolSlow
        exp_alerts:
          - exp_labels: {severity: warning, router: r, pool: slow}
            exp_annotations: {summary: Requests from r to the pool slow take over 250 ms on average}

  - name: one dropped record alerts for ten minutes
    interval: 1m
    input_series:
      - {series: 'ringroad_records_dropped_total{router="r", cause="slow"}', values: 0+0x5 1+0x20}
      - {series: 'ringroad_records_dropped_total{router="r", cause="error"}', values: 0+0x25}
    alert_rule_test:
      - {eval_time: 5m, alertname: RingroadRecordsDropped, exp_alerts: []}
      - eval_time: 7m
        alertname: RingroadRecordsDropped
        exp_alerts:
          - exp_labels: {severity: warning, router: r, cause: slow}
            exp_annotations: {summary: r drops records (slow); its log says why}
      - {eval_time: 20m, alertname: RingroadRecordsDropped, exp_alerts: []}
