<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Call the far end through the proxy, and hang up">
  <send retrans="500"><![CDATA[
    INVITE sip:callee@[far_end] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    Route: <sip:orig@[remote_ip]:[remote_port];lr>
    Max-Forwards: 70
    From: <sip:[service]@[realm]>;tag=[pid]
    To: <sip:callee@[realm]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[service]@[local_ip]:[local_port]>
    P-Asserted-Identity: <sip:[service]@[realm]>
    Supported: 100rel
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
    a=rtpmap:0 PCMU/8000
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="183" rrs="true"/>

  <send retrans="500"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 PRACK
    RAck: 1 1 INVITE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <recv response="200"/>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
