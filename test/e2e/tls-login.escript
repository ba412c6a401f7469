#!/usr/bin/env escript
%% Logs in as poa_agent does: Erlang's TLS 1.2, and MessagePack. Prints the status and the body.
main([Url, CaFile, Name, Authorization]) ->
    {ok, _} = application:ensure_all_started(ssl),
    {ok, _} = application:ensure_all_started(inets),
    Tls = [{verify, verify_peer}, {cacertfile, CaFile}, {versions, ['tlsv1.2']},
           {server_name_indication, Name}, {log_level, none}],
    EmptyMap = <<16#80>>,
    Request = {Url, [{"authorization", Authorization}], "application/msgpack", EmptyMap},
    case httpc:request(post, Request, [{ssl, Tls}], []) of
        {ok, {{_, Status, _}, _, Body}} -> io:format("~b ~s", [Status, Body]);
        {error, Reason} -> io:format("~0p", [Reason])
    end.
