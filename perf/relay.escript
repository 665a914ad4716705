#!/usr/bin/env escript
%% A relay on Erlang/OTP's diameter, for five minutes. Arguments: its port, then those of its servers.
-module(relay).
-mode(compile).
-export([main/1, peer_up/3, peer_down/3, pick_peer/4, prepare_request/3, prepare_retransmit/3,
         handle_answer/4, handle_error/4, handle_request/3]).

main(Arguments) ->
    [Own | Servers] = lists:map(fun list_to_integer/1, Arguments),
    ok = diameter:start(),
    ok = diameter:start_service(relay, [
        {'Origin-Host', "dra.example.net"}, {'Origin-Realm', "transit.org"}, {'Vendor-Id', 0}, {'Product-Name', "OTP"},
        {'Auth-Application-Id', [16#ffffffff]},
        %% Its cheapest settings.
        {string_decode, false}, {decode_format, none}, {traffic_counters, false},
        {application, [{dictionary, diameter_gen_relay}, {module, ?MODULE}]}]),
    transport(listen, [{port, Own}, {reuseaddr, true}, {backlog, 512}]),
    [transport(connect, [{raddr, {127, 0, 0, 1}}, {rport, Port}]) || Port <- Servers],
    timer:sleep(300000).

transport(Role, Socket) ->
    Config = [{ip, {127, 0, 0, 1}}, {nodelay, true} | Socket],
    {ok, _} = diameter:add_transport(relay, {Role, [{transport_module, diameter_tcp}, {transport_config, Config}]}).

handle_request(_, _, _) -> {relay, [{filter, realm}]}.
pick_peer(Peers, _, _, _) -> {ok, lists:nth(rand:uniform(length(Peers)), Peers)}.
prepare_request(Packet, _, _) -> {send, Packet}.
prepare_retransmit(Packet, _, _) -> {send, Packet}.
handle_answer(Packet, _, _, _) -> Packet.
handle_error(Reason, _, _, _) -> {error, Reason}.
peer_up(_, _, State) -> State.
peer_down(_, _, State) -> State.
