# An edge agent between the network 001-01 and two partners that it reaches through one roaming hub.
# docs/guides/edge.md explains such a file step by step, and tries it out. First make a key in this folder:
#
#   openssl rand -hex 32 > hiding.keys
#
# The router dials three peers, and logs "Connection refused" for each that is not there. So start these next:
#
#   ringroad serve hss --origin-host hss1.epc.mnc001.mcc001.3gppnetwork.org --listen 127.0.1.10 &
#   ringroad serve hss --origin-host hss2.epc.mnc001.mcc001.3gppnetwork.org --listen 127.0.1.11 &
#   ringroad serve hss --origin-host dra.hub.example --listen 127.0.9.1 &
node: {host: dea.epc.mnc001.mcc001.3gppnetwork.org, realm: epc.mnc001.mcc001.3gppnetwork.org}

# Each inside name is held to its addresses, so that nobody else can claim it.
accept:
  - {host: "*.epc.mnc001.mcc001.3gppnetwork.org", from: [127.0.1.0/24]}   # Our MMEs.

peers:
  - {host: hss1.epc.mnc001.mcc001.3gppnetwork.org, connect: 127.0.1.10, from: 127.0.1.10}
  - {host: hss2.epc.mnc001.mcc001.3gppnetwork.org, connect: 127.0.1.11, from: 127.0.1.11}
  - host: dra.hub.example
    connect: 127.0.9.1
    from: 127.0.9.1
    trusted: false                 # This is what makes it the outside.
    rate_limit: {in: 5000}         # The partners on it share this fairly.
    rewrite:
      answers_in:
        - {map_result: 5030, to: experimental_5001}   # Its word for an unknown user is not the one MMEs know.

pools:
  - {id: north, peers: [hss1.epc.mnc001.mcc001.3gppnetwork.org]}
  - {id: south, peers: [hss2.epc.mnc001.mcc001.3gppnetwork.org]}
  - {id: hub, peers: [dra.hub.example]}

# Our subscribers, wherever they are. Visitors, and our subscribers' MMEs abroad, are reached by the partners' pool.
routes:
  - {match: {command: [AIR, ULR, PUR, NOR], imsi_table: {file: subscribers.csv, group: north}}, pool: north}
  - {match: {command: [AIR, ULR, PUR, NOR], imsi_table: {file: subscribers.csv, group: south}}, pool: south}

edge:
  home: {plmns: [001-01]}
  partners:
    - {id: two, plmns: [001-02], pool: hub, rate_limit: {in: 3000}}
    - {id: three, plmns: [001-003], pool: hub, checks: {visited_plmn: log}}
  screening:
    checks: {home_subscriber: drop}
    # Honest partners send all of these too. Read the hits, and then give a rule a Result-Code, for all or for one partner.
    rules:
      # The partner asks where its subscriber is: bit 3 is the location, 4 pages the phone for it, and 5 is the time zone.
      - id: location-request
        match: {application: S6a, command: IDR, avp: {name: IDR-Flags, bits_any: 0x38}}
        action: log
      # The same over time, by an IDR or by a reset, which can carry Subscription-Data too.
      - id: location-monitoring
        match: {application: S6a, command: [IDR, RSR], avp: {name: Subscription-Data/Monitoring-Event-Configuration}}
        action: log
      # More than five vectors at once may be a stock for posing as a network later.
      - id: vector-harvesting
        match:
          application: S6a
          command: AIR
          avp: {name: Requested-EUTRAN-Authentication-Info/Number-Of-Requested-Vectors, range: {from: 6, to: 4294967295}}
        action: log
      - id: vector-harvesting-3g
        match:
          application: S6a
          command: AIR
          avp: {name: Requested-UTRAN-GERAN-Authentication-Info/Number-Of-Requested-Vectors, range: {from: 6, to: 4294967295}}
        action: log
  hide: {key_file: hiding.keys, pseudonyms_per_host: 4}
