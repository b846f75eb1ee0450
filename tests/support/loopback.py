"""Ports and addresses on the loopback interface."""

import socket

_PORTS_GIVEN = set()


def free_port():
    """Never returns a port twice, since a server may ask for several before it binds any."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        if port not in _PORTS_GIVEN:
            _PORTS_GIVEN.add(port)
            return port
