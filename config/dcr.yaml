# The DCR form, which some management systems deliver. docs/reference/configuration.md describes it.
#
# The router dials its servers on port 3868, and logs "Connection refused" for each that is not there. So start these first:
#
#   ringroad serve pcrf --origin-host pcrf-east.example.org --listen 127.0.3.1 &
#   ringroad serve pcrf --origin-host pcrf-west.example.org --listen 127.0.3.2 &
#   ringroad serve hss --origin-host hss.subscribers.example.org --listen 127.0.4.1 &
routing:
  virtual_router_id: north-1
  hostname: north-1.signalling.example.org
  routes:
    - condition: {type: application_command, app_id: 16777238, command_code: 272}
      priority: 20
      target_pool: policy
      load_balance: session_hash
    - condition: {type: destination_realm, value: subscribers.example.org}
      priority: 30
      target_pool: subscribers

pools:
  - pool_id: policy
    peers:
      - host_name: pcrf-east.example.org
        ip_addresses: [127.0.3.1]
      - host_name: pcrf-west.example.org
        ip_addresses: [127.0.3.2]
  - pool_id: subscribers
    peers:
      - host_name: hss.subscribers.example.org
        ip_addresses: [127.0.4.1, 127.0.5.1]

# The form admits only the peers in its pools. Native keys beside it add the rest.
accept:
  - host: "*.access.example.org"
    from: 127.0.0.0/8
