# SCTP with two paths on each side. The addresses are loopback ones: put your two networks' in their place.
# docs/reference/transports.md explains the keys.
#
# It needs a kernel with SCTP. The router dials one server, and logs each failure to reach it. So start this first:
#
#   ringroad serve hss --sctp --origin-host hss1.example.net --listen 127.0.1.10 &
node: {host: dra.example.net, realm: example.net}

listen:
  - address: 127.0.1.1:3868
    transport: sctp
    sctp:
      local_addresses: [127.0.2.1]
      # A dead path is left in about a second. The kernel's own values take a minute.
      # Keep each rto above the peer's delayed SACK (200 ms on Linux), or a sound path is taken to be down.
      <<: &quick {heartbeat: 1s, rto_min: 300ms, rto_max: 500ms, path_retransmissions: 2, retransmissions: 8}

accept:
  - {host: "*.example.net", from: [127.0.0.0/8]}

peers:
  - host: hss1.example.net
    transport: sctp
    connect: [127.0.1.10, 127.0.2.10]   # One association. The first is the primary path.
    sctp:
      local_addresses: [127.0.1.1, 127.0.2.1]
      <<: *quick

pools:
  - {id: hss, peers: [hss1.example.net]}

routes:
  - {match: {application: S6a}, pool: hss}
