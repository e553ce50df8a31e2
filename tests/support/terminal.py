"""A pseudo-terminal that comes and goes under one name, as a USB serial adapter does."""

import os
import tty


class Terminal:
    def __init__(self, path):
        self.path = path
        self._ends = ()

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug(self):
        instrument, port = self._ends = os.openpty()
        tty.setraw(port)
        os.set_blocking(instrument, False)
        self.path.symlink_to(os.ttyname(port))

    def unplug(self):
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data):
        """Sends as the instrument. Returns how many bytes there was room for."""
        try:
            return os.write(self._ends[0], data)
        except BlockingIOError:
            return 0

    def read(self):
        """What has been sent to the instrument since the last call."""
        try:
            return os.read(self._ends[0], 4096)
        except BlockingIOError:
            return b""
