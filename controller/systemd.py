"""systemd's notify protocol: one datagram per message. Without NOTIFY_SOCKET it does nothing."""

import contextlib
import os
import socket

from cell_link.logs import printable


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_s = int(microseconds) / 1e6 if microseconds.isdecimal() and ours else 0

    def send(self, **fields: object) -> None:
        if self._address:
            text = "\n".join(f"{name}={printable(str(value))[:1000]}" for name, value in fields.items())
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(text.encode(), self._address)
