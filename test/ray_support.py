"""A real Ray cluster of two workers, on loopback, in a process of its own."""

import os
import secrets
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def ray_cluster(client_port=0):
    """Yields the cluster's address, and the id of the process that all its others descend from.

    Processes started within the block have the cluster's token. With `client_port`, the
    cluster also serves ray:// there.
    """
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    command, pipe = [sys.executable, __file__, str(client_port)], subprocess.PIPE
    with (
        patch.dict(os.environ, token),
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as head,
    ):
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:"), f"Ray did not start on loopback: {address!r}"
        yield address, head.pid


if __name__ == "__main__":
    from ucenter_ros.planning.cluster import connect

    with connect("local", workers=2) as ray:
        if port := int(sys.argv[1]):
            from ray.util.client.server.server import serve

            server = serve("127.0.0.1", port, lambda *_, **__: None)
        print(ray.get_runtime_context().gcs_address, flush=True)
        sys.stdin.read()  # until the parent closes the pipe, or dies
