"""A TCPCLv3 node made of pyd3tn's connection and bundle codec.

It takes the same settings, orders and control socket as hardy-peer. It has no
BPSec: pyd3tn cannot parse a bundle that holds a security block.
"""

import json
import select
import socket
import sys
from typing import Any

from pyd3tn import bundle7, tcpcl  # type: ignore[import-untyped]


def split(address: str) -> tuple[str, int]:
    host, port = address.rsplit(":", 1)
    return host, int(port)


def dial(node_id: str, address: str) -> Any:
    connection = tcpcl.TCPCLConnection(node_id, *split(address))
    connection.connect()
    print("ready", file=sys.stderr, flush=True)
    return connection


def answer(node_id: str, address: str) -> Any:
    """pyd3tn's own server does not frame bundles, so its client gets the socket."""
    connection = tcpcl.TCPCLConnection(node_id, *split(address))
    with socket.create_server(split(address)) as listener:
        print("ready", file=sys.stderr, flush=True)
        connection.sock, _ = listener.accept()
    tcpcl.decode_tcpcl_contact_header(connection.sock.recv(1024))
    connection.sock.sendall(tcpcl.serialize_tcpcl_contact_header(node_id))
    return connection


def delivery(data: bytes) -> dict[str, object]:
    bundle = bundle7.Bundle.parse(data)
    for block in bundle:
        if block.crc_type and block.crc_provided != block.calculate_crc():
            return {"error": f"block {block.block_number} has a wrong CRC"}
    return {
        "source": str(bundle.primary_block.source),
        "payload": bundle.payload_block.data.decode(),
        "signed": False,
        "encrypted": False,
    }


def main() -> None:
    settings = json.loads(sys.argv[1])
    node_id = settings["node_id"]
    source = node_id.removesuffix(".0") + ".1"
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(settings["control"])
        if settings["connect"]:
            connection = dial(node_id, settings["connect"])
        else:
            connection = answer(node_id, settings["listen"])
        # Unbuffered, so that select() sees every order.
        orders = control.makefile("rb", buffering=0)
        while True:
            readable, _, _ = select.select([control, connection.sock], [], [])
            if connection.sock in readable:
                line = json.dumps(delivery(connection.recv_bundle())) + "\n"
                control.sendall(line.encode())
            elif text := orders.readline():
                order = json.loads(text)
                payload = order["payload"].encode()
                connection.send_bundle(
                    bundle7.serialize_bundle7(source, order["destination"], payload)
                )
            else:
                connection.disconnect()
                return


if __name__ == "__main__":
    main()
