"""Keeps long-lived tasks alive."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from controller_service.core.failures import ends_the_task, explain
from controller_service.runtime.alarms.states import Alarms

Job = Callable[[], Coroutine[Any, Any, None]]

_RESTART_AFTER = 1.0  # s of real time
_WELL_AFTER = 60.0  # s of real time without another death

log = logging.getLogger(__name__)


async def supervised(
    name: str, job: Job, alarms: Sequence[Alarms], on_death: Callable[[str], None] = lambda cause: None
) -> None:
    """Run a job until it returns or this is cancelled. Its death is the alarm `task.<name>`, and it starts again."""

    def report(problem: str) -> None:
        for each in alarms:
            each.report(f"task.{name}", problem)

    has_died = False
    while True:
        task = asyncio.create_task(_cause_of_death(job), name=name)  # a task of its own, which it may cancel
        try:
            if has_died and not (await asyncio.wait([task], timeout=_WELL_AFTER))[0]:
                report("")
                has_died = False
            await asyncio.wait([task])
        finally:
            if task.cancel():
                await asyncio.wait([task], timeout=_RESTART_AFTER)  # a plug-in may ignore it
        error = asyncio.CancelledError() if task.cancelled() else task.result()
        if error is None:
            return report("")
        if not has_died:
            log.error("The task '%s' failed", name, exc_info=error)
        has_died = True
        report(f"The task '{name}' failed, and is started again ({explain(error)})")
        try:
            on_death(explain(error))
        except Exception:  # it may run into the same fault
            log.debug("Nothing could be done for the task '%s'", name, exc_info=True)
        await asyncio.sleep(_RESTART_AFTER)


async def _cause_of_death(job: Job) -> BaseException | None:
    try:
        await job()
    except BaseException as error:
        if ends_the_task(error):
            raise
        return error
    return None
