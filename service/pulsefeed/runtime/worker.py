"""A worker process: runs the tasks that arrive on its socket, one at a time."""

import gc
import pickle
import socket
import sys
import traceback

from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.runtime.wire import LENGTH, framed


def serve_tasks(channel: socket.socket) -> None:
    warming_up = True
    with channel.makefile("rb") as incoming:
        while header := incoming.read(LENGTH.size):
            request = incoming.read(*LENGTH.unpack(header))
            try:
                function, task = pickle.loads(request)
                answer = framed(function(task))
            except Exception as error:
                traceback.print_exc()
                summary = str(error).strip().partition("\n")[0][:200]
                answer = framed(SolverFailure(f"it raised {type(error).__name__}: {summary}"))
            channel.sendall(answer)
            if warming_up:
                warming_up = False
                gc.freeze()  # or each full collection would walk all that the warm-up imported


if __name__ == "__main__":
    serve_tasks(socket.socket(fileno=int(sys.argv[1])))
