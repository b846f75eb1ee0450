"""Runs a command in a network namespace that has only the loopback interface.

Beam's job servers and worker pools listen on every interface, whatever they are told. In here,
nothing else can reach them. Usage: COMMAND [ARGUMENT...].
"""

import fcntl
import os
import shutil
import socket
import struct
import sys

INSIDE = "--inside"
SET_INTERFACE_FLAGS, IS_UP = 0x8914, 1  # SIOCSIFFLAGS and IFF_UP.


def bring_loopback_up():
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", IS_UP))


if __name__ == "__main__":
    command = sys.argv[1:]
    if command[0] == INSIDE:
        bring_loopback_up()
        os.execvp(command[1], command[1:])
    if not shutil.which("unshare"):
        sys.exit("these tests need Linux's `unshare`, so that Beam's servers stay on loopback")
    unshare = ["unshare", "--net", *(["--map-root-user"] if os.getuid() else [])]
    os.execvp("unshare", [*unshare, sys.executable, __file__, INSIDE, *command])
