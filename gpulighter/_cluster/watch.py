"""What runs on the scheduler: it ends a job on the workers when its client is gone, however it went."""

import asyncio
import pickle
from typing import Any

from distributed import SchedulerPlugin

from gpulighter._cluster.worker import end_job

# The event loop holds its tasks only weakly.
_running: set[asyncio.Task[Any]] = set()


class ClientWatch(SchedulerPlugin):
    def __init__(self, job: str, client: str) -> None:
        self.name, self._client = job, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        """End the job on every worker if its client has gone. Dask's scheduler calls this."""
        if client == self._client:
            scheduler.remove_plugin(self.name)
            # As `Client.run` would send it.
            call = {"function": end_job, "args": (self.name,), "kwargs": {}}
            message = {"op": "run", "wait": True, **{key: pickle.dumps(value) for key, value in call.items()}}
            task = asyncio.ensure_future(scheduler.broadcast(msg=message, on_error="ignore"))
            _running.add(task)
            task.add_done_callback(_running.discard)
