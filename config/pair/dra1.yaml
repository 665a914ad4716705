# Node 1 of a mated pair. The other's file differs only in the two names and their addresses.
# docs/guides/pair.md explains such a pair, and begins with one that needs no Redis.
#
# The nodes log "Connection refused" for each server that is not there. So start these first, and then both nodes:
#
#   redis-server --bind 127.0.0.1 --save '' &
#   ringroad serve hss --origin-host hss1.example.net --listen 127.0.1.1 &
#   ringroad serve hss --origin-host hss2.example.net --listen 127.0.1.2 &
#   ringroad serve pcrf --origin-host pcrf1.example.net --listen 127.0.2.1 &
#   ringroad serve pcrf --origin-host pcrf2.example.net --listen 127.0.2.2 &
#   ringroad serve pcrf --origin-host pcrf3.example.net --listen 127.0.2.3 &
node: {host: dra1.example.net, realm: example.net}
listen: [{address: 127.0.0.1}]
admin: {address: "127.0.0.1:9868"}

accept:
  - {host: "*.example.net", from: [127.0.0.0/8], connections: 5}

peers:
  - {host: dra2.example.net, connect: 127.0.0.2}   # The mate.
  - {host: hss1.example.net, connect: 127.0.1.1}
  - {host: hss2.example.net, connect: 127.0.1.2}
  - {host: pcrf1.example.net, connect: 127.0.2.1}
  - {host: pcrf2.example.net, connect: 127.0.2.2}
  - {host: pcrf3.example.net, connect: 127.0.2.3}

# The mate is each pool's standby. It also carries requests for a server that only it can reach.
pools:
  - {id: hss, peers: [hss1.example.net, hss2.example.net, &standby {host: dra2.example.net, tier: 1}]}
  - {id: pcrf, peers: [pcrf1.example.net, pcrf2.example.net, pcrf3.example.net, *standby]}
  - {id: mate, peers: [dra2.example.net]}

routes:
  # A server's request for a client that is not connected here.
  - {match: {command: [CLR, IDR, DSR, RSR, RAR, ASR]}, pool: mate}
  - {match: {application: S6a}, pool: hss}
  - {match: {application: [Gx, Rx]}, pool: pcrf, bind: true}

bindings: {store: "redis://127.0.0.1:6379"}
