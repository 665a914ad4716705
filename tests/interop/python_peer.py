"""An accounting server or client on python-diameter. Its arguments are those of otp_peer.escript."""

import os
import sys
import time

from diameter.message.commands import AccountingRequest
from diameter.node import Node
from diameter.node.application import SimpleThreadingApplication

ACCOUNTING = 3


def answer(application, request):
    reply = application.generate_answer(request, result_code=2001)
    reply.accounting_record_type = request.accounting_record_type
    reply.accounting_record_number = request.accounting_record_number
    return reply


def serve(host, agent, port):
    realm = host.split(".", 1)[1]
    node = Node(host, realm, ip_addresses=["127.0.0.1"], tcp_port=int(port))
    application = SimpleThreadingApplication(ACCOUNTING, is_acct_application=True, request_handler=answer)
    node.add_application(application, [node.add_peer(f"aaa://{agent}", realm)])
    node.start()
    print("ready", flush=True)
    time.sleep(300)


def ask(host, agent, port, realm, count):
    node = Node(host, host.split(".", 1)[1])
    peer = node.add_peer(f"aaa://{agent}:{port}", realm, ip_addresses=["127.0.0.1"], is_persistent=True)
    application = SimpleThreadingApplication(ACCOUNTING, is_acct_application=True)
    node.add_application(application, [peer])
    node.start()
    application.wait_for_ready()
    for number in range(int(count)):
        request = AccountingRequest()
        request.session_id = node.session_generator.next_id()
        request.origin_host = host.encode()
        request.origin_realm = node.realm_name.encode()
        request.destination_realm = realm.encode()
        request.accounting_record_type = 1
        request.accounting_record_number = number
        reply = application.send_request(request, timeout=10)
        print(reply.result_code, reply.origin_host.decode(), flush=True)


if __name__ == "__main__":
    try:
        {"server": serve, "client": ask}[sys.argv[1]](*sys.argv[2:])
    except Exception as error:  # noqa: BLE001
        print(repr(error), file=sys.stderr, flush=True)
        os._exit(1)
    # The node's threads would keep the process alive.
    os._exit(0)
