# An edge agent between the network 001-01 and two partners that it reaches through one roaming hub.
# Run it from this folder, after making a key:
#
#   openssl rand -hex 32 > hiding.keys
node: {host: dea.epc.mnc001.mcc001.3gppnetwork.org, realm: epc.mnc001.mcc001.3gppnetwork.org}

accept:
  - {host: "*.epc.mnc001.mcc001.3gppnetwork.org", from: [127.0.1.0/24]}   # Our MMEs.

peers:
  - {host: hss1.epc.mnc001.mcc001.3gppnetwork.org, connect: 127.0.1.10}
  - {host: hss2.epc.mnc001.mcc001.3gppnetwork.org, connect: 127.0.1.11}
  - host: dra.hub.example
    connect: 127.0.9.1
    from: 127.0.9.1
    trusted: false                 # This is what makes it the outside.
    rate_limit: {in: 5000}
    rewrite:
      answers_in:
        - {map_result: 5030, to: experimental_5001}   # Its word for an unknown user is not the one MMEs know.

pools:
  - {id: north, peers: [hss1.epc.mnc001.mcc001.3gppnetwork.org]}
  - {id: south, peers: [hss2.epc.mnc001.mcc001.3gppnetwork.org]}
  - {id: hub, peers: [dra.hub.example]}

routes:
  # Our subscribers, wherever they are.
  - {match: {command: [AIR, ULR, PUR, NOR], imsi_table: {file: subscribers.csv, group: north}}, pool: north}
  - {match: {command: [AIR, ULR, PUR, NOR], imsi_table: {file: subscribers.csv, group: south}}, pool: south}
  # Visitors. Our MMEs give our own realm for everybody.
  - match: {command: [AIR, ULR, PUR, NOR], imsi_prefix: ["00102", "001003"]}
    pool: hub
    rewrite: [{set: Destination-Realm, derive: epc_realm}]
  # Our HSSs, to our subscribers' MMEs abroad.
  - match: {destination_realm: [epc.mnc002.mcc001.3gppnetwork.org, epc.mnc003.mcc001.3gppnetwork.org]}
    pool: hub

edge:
  home: {plmns: [001-01]}
  partners:
    - {id: two, plmns: [001-02], via: [dra.hub.example]}
    - {id: three, plmns: [001-003], via: [dra.hub.example], checks: {visited_plmn: log}}
  screening:
    checks: {home_subscriber: drop}
  hide: {key_file: hiding.keys, pseudonyms_per_host: 4}
