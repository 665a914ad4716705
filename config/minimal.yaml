# The least that relays: peers connect to us, and requests go by the realm and
# applications that each announced. Listens on 127.0.0.1:3868.
#
# It dials nobody, so start the router first, and then its peers. docs/tutorial.md builds a fuller file.
node:
  host: dra.example.net
  realm: example.net

accept:
  - host: "*.example.net"
    from: 127.0.0.0/8
