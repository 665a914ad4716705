#!/usr/bin/env escript
%% An accounting server or client on Erlang/OTP's diameter.
%%   server HOST AGENT PORT               prints "ready", and serves for five minutes
%%   client HOST AGENT PORT REALM COUNT   prints each answer's Result-Code and Origin-Host
-module(otp_peer).
-mode(compile).
-export([main/1, peer_up/3, peer_down/3, pick_peer/4, prepare_request/3, prepare_retransmit/3,
         handle_answer/4, handle_error/4, handle_request/3]).

main(["server", Host, _Agent, Port]) ->
    start(Host, listen, [{port, list_to_integer(Port)}, {reuseaddr, true}]),
    io:format("ready~n"),
    timer:sleep(300000);
main(["client", Host, _Agent, Port, Realm, Count]) ->
    start(Host, connect, [{raddr, {127, 0, 0, 1}}, {rport, list_to_integer(Port)}]),
    receive {diameter_event, _, Event} when element(1, Event) == up -> ok after 20000 -> halt(1) end,
    lists:foreach(fun(N) -> account(Host, Realm, N) end, lists:seq(1, list_to_integer(Count))),
    diameter:stop_service(peer).

start(Host, Role, Socket) ->
    persistent_term:put(origin, origin(Host)),
    ok = diameter:start(),
    Application = [{alias, accounting}, {dictionary, diameter_gen_acct_rfc6733}, {module, ?MODULE}],
    Common = [{alias, common}, {dictionary, diameter_gen_base_rfc6733}, {module, ?MODULE}],
    Options = [{'Vendor-Id', 0}, {'Product-Name', "OTP"}, {'Acct-Application-Id', [3]}, {decode_format, map},
               %% freeDiameter adds a mandatory Route-Record to the answers that it relays.
               {strict_mbit, false},
               {application, Application}, {application, Common}],
    ok = diameter:start_service(peer, maps:to_list(origin(Host)) ++ Options),
    true = diameter:subscribe(peer),
    Transport = [{transport_module, diameter_tcp}, {transport_config, [{ip, {127, 0, 0, 1}} | Socket]}],
    {ok, _} = diameter:add_transport(peer, {Role, Transport}).

origin(Host) ->
    [_, Realm] = string:split(Host, "."),
    #{'Origin-Host' => Host, 'Origin-Realm' => Realm}.

account(Host, Realm, Number) ->
    Request = (origin(Host))#{'Session-Id' => diameter:session_id(Host), 'Destination-Realm' => Realm,
                              'Accounting-Record-Type' => 1, 'Accounting-Record-Number' => Number},
    [_ | #{'Result-Code' := Result, 'Origin-Host' := From}] = diameter:call(peer, accounting, ['ACR' | Request]),
    io:format("~b ~s~n", [Result, From]).

%% A diameter_packet record has the message as its fourth element, and decoding errors as its sixth.
handle_request(Packet, _, _) ->
    ['ACR' | Request] = element(4, Packet),
    Echoed = maps:with(['Session-Id', 'Accounting-Record-Type', 'Accounting-Record-Number'], Request),
    case element(6, Packet) of
        [] -> {reply, ['ACA' | maps:merge(Echoed#{'Result-Code' => 2001}, persistent_term:get(origin))]};
        _ -> {answer_message, 5012}
    end.

handle_answer(Packet, _, _, _) -> [] = element(6, Packet), element(4, Packet).
handle_error(Reason, _, _, _) -> {error, Reason}.
peer_up(_, _, State) -> State.
peer_down(_, _, State) -> State.
pick_peer([Peer | _], _, _, _) -> {ok, Peer}.
prepare_request(Packet, _, _) -> {send, Packet}.
prepare_retransmit(Packet, _, _) -> {send, Packet}.
