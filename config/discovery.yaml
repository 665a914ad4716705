# Finds other operators' servers in DNS, and tells clients of a realm that has moved.
# docs/reference/transports.md describes both.
#
# The router starts by itself, but finds servers only if a name server with their records listens at `name_servers`.
node: {host: dra.example.net, realm: example.net}

accept:
  - {host: "*.example.net", from: [127.0.0.0/8]}

routes:
  - match: {destination_realm: old.example.net}
    redirect: {realms: [new.example.net], usage: realm_and_application, cache: 10m}
  # Only these realms are looked up.
  - match: {destination_realm: "*.3gppnetwork.org"}
    discover: true

discovery:
  name_servers: [127.0.0.1:53]
  networks: [127.0.0.0/8]   # Only these addresses are dialled: put the roaming network's here.
  believe: {load: true}     # Discovered peers are untrusted, but their Load may steer.
