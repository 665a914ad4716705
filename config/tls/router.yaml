# Mutual TLS on both sides. docs/guides/tls.md makes certificates for a router, a server and a client, and runs all three.
# To check this file, make a certificate in this folder:
#
#   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=dra.example.net -keyout dra.key -out dra.pem
#   cp dra.pem ca.pem
#
# Before you run it, start its two servers, with certificates from an authority in ca.pem. The router logs
# "Connection refused" for each that is not there.
node: {host: dra.example.net, realm: example.net}

listen:
  - address: 127.0.0.1   # Port 5868.
    tls: &tls {certificate: dra.pem, key: dra.key, ca: ca.pem}

accept:
  - {host: "*.example.net", tls: *tls}

peers:
  - {host: hss1.example.net, connect: 127.0.1.10, tls: *tls}
  # An older peer, which shakes hands after CER and CEA on port 3868.
  - {host: hss2.example.net, connect: 127.0.1.11, tls: {<<: *tls, inband: true}}

pools:
  - {id: hss, peers: [hss1.example.net, hss2.example.net]}

routes:
  - {pool: hss}
