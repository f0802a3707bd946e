"""A server process behind a proxy. A cluster is a list of these."""

import os
import select
import signal
import subprocess
import sys

from tests.faults.proxy import Proxy

#: Enough for a first compile on a busy machine.
PATIENCE = 300


class Node:
    """`flags` are those of `python -m cotree_server`. Its `address` never changes."""

    def __init__(self, flags, log_path):
        self._flags = [str(flag) for flag in flags]
        self._log_path = log_path
        self._process = None
        self.proxy = Proxy()
        self.address = self.proxy.address

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.proxy.close()
        if self._process is not None and self._process.poll() is None:
            self.stop()

    def start(self):
        command = [sys.executable, "-m", "cotree_server", "--listen", "127.0.0.1:0", *self._flags]
        with open(self._log_path, "ab") as log:
            self._process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)
        with self._process.stdout as output:
            address = output.readline() if select.select([output], [], [], PATIENCE)[0] else ""
        assert address, f"the server did not start: {self.log()[-2000:]}"
        self.proxy.target = int(address.rpartition(":")[2])

    def stop(self, how=signal.SIGKILL):
        assert self._process.poll() is None, f"the server died by itself: {self.log()[-2000:]}"
        self.proxy.target = None
        self.send(how)
        self._process.wait(PATIENCE)

    def send(self, number):
        os.kill(self._process.pid, number)

    def log(self):
        return self._log_path.read_text()

    def errors(self):
        """The lines of its log that report a fault of its own."""
        lines = self.log().splitlines()
        return [line for line in lines if '"level": "error"' in line or "Traceback" in line]
