# Mutual TLS on both sides. Run it from this folder, after making a certificate to try it with:
#
#   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=dra.example.net -keyout dra.key -out dra.pem
#   cp dra.pem ca.pem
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
