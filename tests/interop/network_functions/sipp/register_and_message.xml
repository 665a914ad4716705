<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Register with a password, then send a message to oneself">
  <send retrans="500"><![CDATA[
    REGISTER sip:[realm] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]-[cseq]
    Max-Forwards: 70
    From: <sip:[service]@[realm]>;tag=[pid]
    To: <sip:[service]@[realm]>
    Call-ID: [call_id]
    CSeq: [cseq] REGISTER
    Contact: <sip:[service]@[local_ip]:[local_port]>
    P-Visited-Network-ID: [realm]
    Expires: 600
    Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="401" auth="true"/>

  <label id="answer_challenge"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:[realm] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]-[cseq]
    Max-Forwards: 70
    From: <sip:[service]@[realm]>;tag=[pid]
    To: <sip:[service]@[realm]>
    Call-ID: [call_id]
    CSeq: [cseq] REGISTER
    Contact: <sip:[service]@[local_ip]:[local_port]>
    P-Visited-Network-ID: [realm]
    [authentication]
    Expires: 600
    Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <!-- Kamailio sends its challenge before it stores it, so a quick answer may be challenged again. -->
  <recv response="401" optional="true" auth="true" next="answer_challenge"/>
  <recv response="200"/>

  <send><![CDATA[
    MESSAGE sip:[service]@[realm] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]-[cseq]
    Max-Forwards: 70
    From: <sip:[service]@[realm]>;tag=[pid]
    To: <sip:[service]@[realm]>
    Call-ID: [call_id]
    CSeq: [cseq] MESSAGE
    Content-Length: 0

  ]]></send>
  <recv request="MESSAGE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
