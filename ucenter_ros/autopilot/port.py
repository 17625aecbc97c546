"""The bytes of a MAVLink connection, over a serial line, UDP or TCP. Nothing here blocks long."""

import contextlib
import errno
import os
import re
import select
import socket
import time
from collections.abc import Callable
from typing import Any

import serial

from ucenter_ros.errors import InputError

FORMS = "DEVICE:BAUD (as /dev/ttyTHS1:921600), udpin:HOST:PORT, udpout:HOST:PORT or tcp:HOST:PORT"
DEFAULT_BAUD = 921600
RETRY = 1.0  # s between attempts to open a connection that broke
_MAX_READS = 2000  # in one call, so that a flood cannot starve the watchdog
_NETWORK = re.compile(r"(udp|udpin|udpout|tcp):([^:/]+):([0-9]{1,5})")
_SERIAL = re.compile(r"(/.*?)(?:[:,]([1-9][0-9]{2,7}))?")
_REMEDIES = {
    errno.ENOENT: "see ls /dev/serial/by-id",
    errno.EACCES: "join the group dialout, and log in again",
    errno.EADDRINUSE: "another program, such as MAVROS or a running bridge, has that port",
    errno.EAGAIN: "another program, such as a running bridge, has that device",
    errno.EADDRNOTAVAIL: "udpin takes an address of this computer; udpout takes the autopilot's",
    errno.ECONNREFUSED: "nothing listens there",
}


class Port:
    """Opens at once or raises InputError. If it breaks later, it opens again by itself."""

    def __init__(self, connection: str) -> None:
        self.name = connection
        self.fault = ""  # why it is closed now
        self._peer: Any = None  # where a listening socket answers
        self._retry_at = 0.0
        network, device = _NETWORK.fullmatch(connection), _SERIAL.fullmatch(connection)
        if network and 0 < int(network[3]) < 65536:
            self._kind, self._place, self._number = network[1], network[2], int(network[3])
        elif device:
            self._kind, self._place = "serial", device[1]
            self._number = int(device[2] or DEFAULT_BAUD)
        else:
            raise InputError(f"the connection is {connection!r}, but must be {FORMS}")
        try:
            self._channel: Any = self._open()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open {connection}: {_worded(error)}") from error

    def wait(self, seconds: float) -> None:
        """Until there is something to read, or the time is over."""
        if self._channel is None and time.monotonic() >= self._retry_at:
            try:
                self._channel, self.fault = self._open(), ""
            except (OSError, ValueError) as error:
                self._break(error)
        channel = self._channel
        with contextlib.suppress(OSError, ValueError):
            select.select([] if channel is None else [channel], [], [], seconds)

    def drain(self, receive: Callable[[bytes], bool]) -> None:
        """Hand over all that has come. `receive` says whether the autopilot had sent it."""
        for _ in range(_MAX_READS):
            data, sender = self._read()
            if not data:
                return
            if receive(data):
                self._peer = sender

    def write(self, data: bytes) -> None:
        """What cannot go out now is dropped: a setpoint must never wait in a queue."""
        if self._channel is None:
            return
        with contextlib.suppress(OSError):
            if self._kind == "serial":
                os.write(self._channel.fileno(), data)
            elif self._kind in ("tcp", "udpout"):
                self._channel.send(data)
            elif self._peer:
                self._channel.sendto(data, self._peer)

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()
        self._channel = None

    def _open(self) -> Any:
        if self._kind == "serial":
            return serial.Serial(self._place, self._number, timeout=0, exclusive=True)
        address = self._place, self._number
        stream = self._kind == "tcp"
        channel = socket.socket(type=socket.SOCK_STREAM if stream else socket.SOCK_DGRAM)
        try:
            channel.settimeout(RETRY)
            if stream:
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._kind in ("udp", "udpin"):
                channel.bind(address)
            else:
                channel.connect(address)
        except OSError:
            channel.close()
            raise
        channel.setblocking(False)
        return channel

    def _read(self) -> tuple[bytes, Any]:
        if self._channel is None:
            return b"", None
        try:
            if self._kind == "serial":
                return self._channel.read(4096), None
            data, sender = self._channel.recvfrom(65535)
            if not data and self._kind == "tcp":
                raise ConnectionResetError("the other end closed it")
            return data, sender
        except (BlockingIOError, ConnectionRefusedError):  # the latter: no UDP listener as yet
            return b"", None
        except OSError as error:
            self._break(error)
            return b"", None

    def _break(self, error: Exception) -> None:
        self.close()
        self.fault, self._retry_at = _worded(error), time.monotonic() + RETRY


def _worded(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return f"{os.strerror(number)}; {_REMEDIES[number]}" if number in _REMEDIES else str(error)
