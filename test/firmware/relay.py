"""The wire between a simulated autopilot and the computer, which can be cut, and is recorded."""

import contextlib
import os
import select
import socket
import threading
import time
import tty

LOCAL = "127.0.0.1"


class Relay:
    """The autopilot sends datagrams to `port`. They go on to `onward`, or else to a serial line."""

    def __init__(self, port, onward=None):
        self.deaf = False  # whether the autopilot's bytes are lost
        self.traffic = []  # (time, whether from the autopilot, bytes)
        self._near, self._autopilot = socket.socket(type=socket.SOCK_DGRAM), None
        self._near.bind((LOCAL, port))
        if onward:
            far = socket.socket(type=socket.SOCK_DGRAM)
            far.connect((LOCAL, onward))
            self._files = [far.detach()]
        else:
            self._files = os.openpty()
            tty.setraw(self._files[1])
            self.device = os.ttyname(self._files[1])
        self._far = self._files[0]
        os.set_blocking(self._far, False)
        self._open = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        self._near.close()
        for file in self._files:
            os.close(file)

    def _carry(self):
        while self._open:
            for end in select.select([self._near, self._far], [], [], 0.1)[0]:
                with contextlib.suppress(OSError):  # nobody listens yet
                    self._down() if end is self._near else self._up()

    def _down(self):
        data, self._autopilot = self._near.recvfrom(65535)
        if not self.deaf:
            self.traffic.append((time.time(), True, data))
            os.write(self._far, data)

    def _up(self):
        data = os.read(self._far, 65535)
        if self._autopilot:
            self.traffic.append((time.time(), False, data))
            self._near.sendto(data, self._autopilot)
