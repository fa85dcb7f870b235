"""Jobs that a worker process can import."""

import os
import time
from pathlib import Path


def scale(shared, job):
    if job == "bad":
        raise ZeroDivisionError("no such number")
    return shared * job


class Parcel:
    """Leaves a line in a file each time that a process receives it."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def __setstate__(self, state):
        self.__dict__.update(state)
        with (self.folder / f"received-{os.getpid()}").open("a") as file:
            file.write("once\n")


def square_slowly(parcel, job):
    time.sleep(0.05)
    return job * job, os.getpid(), parcel.folder.name


def load_koura():
    import koura.framework.compiling.settings  # noqa: F401
