# Node 2 of a mated pair. The other's file differs only in the two names and their addresses.
# docs/guides/pair.md explains such a pair. dra1.yaml lists the servers to start first.
node: {host: dra2.example.net, realm: example.net}
listen: [{address: 127.0.0.2}]
admin: {address: "127.0.0.2:9868"}

accept:
  - {host: "*.example.net", from: [127.0.0.0/8], connections: 5}

peers:
  - {host: dra1.example.net, connect: 127.0.0.1}   # The mate.
  - {host: hss1.example.net, connect: 127.0.1.1}
  - {host: hss2.example.net, connect: 127.0.1.2}
  - {host: pcrf1.example.net, connect: 127.0.2.1}
  - {host: pcrf2.example.net, connect: 127.0.2.2}
  - {host: pcrf3.example.net, connect: 127.0.2.3}

# The mate is each pool's standby. It also carries requests for a server that only it can reach.
pools:
  - {id: hss, peers: [hss1.example.net, hss2.example.net, &standby {host: dra1.example.net, tier: 1}]}
  - {id: pcrf, peers: [pcrf1.example.net, pcrf2.example.net, pcrf3.example.net, *standby]}
  - {id: mate, peers: [dra1.example.net]}

routes:
  # A server's request for a client that is not connected here.
  - {match: {command: [CLR, IDR, DSR, RSR, RAR, ASR]}, pool: mate}
  - {match: {application: S6a}, pool: hss}
  - {match: {application: [Gx, Rx]}, pool: pcrf, bind: true}

bindings: {store: "redis://127.0.0.1:6379"}
