# A routing agent that protects its HSSs in an attach storm. docs/reference/load-and-overload.md explains the keys.
#
# The router dials three servers, and logs "Connection refused" for each that is not there. So start these first:
#
#   ringroad serve hss --origin-host hss1.example.net --listen 127.0.1.10 --capacity 2000 &
#   ringroad serve hss --origin-host hss2.example.net --listen 127.0.1.11 --capacity 2000 &
#   ringroad serve hss --origin-host hss-old.example.net --listen 127.0.1.12 --no-load &
node: {host: dra.example.net, realm: example.net}

overload:
  react: true          # abate for MMEs that do not speak DOIC themselves

accept:
  - host: "*.example.net"
    from: 127.0.0.0/8
    rate_limit: {in: 5000}

peers:
  - {host: hss1.example.net, connect: 127.0.1.10, max_pending: 2000}
  - {host: hss2.example.net, connect: 127.0.1.11, max_pending: 2000}
  # An old server that reports nothing, and is licensed for 800 requests a second.
  - {host: hss-old.example.net, connect: 127.0.1.12, rate_limit: {out: 800}}

pools:
  - id: hss
    balance: load
    slow_start: 30s    # time for a restarted HSS to warm its caches
    peers: [hss1.example.net, hss2.example.net, {host: hss-old.example.net, tier: 1}]

routes:
  # An attach that has got as far as Update-Location is worth finishing. Purges can wait.
  - {match: {command: ULR}, pool: hss, drmp: 5}
  - {match: {command: [PUR, NOR]}, pool: hss, drmp: 14}
  - {match: {application: S6a}, pool: hss}
