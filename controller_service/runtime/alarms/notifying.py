"""Sends alarms to where the configs say. Only the service does this, never a simulation."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Protocol

from controller_service.core.background import in_background, in_daemon_thread
from controller_service.core.failures import Refused
from controller_service.core.key_errors import at_key
from controller_service.runtime.alarms.messenger import Messenger, open_service, place_of
from controller_service.runtime.alarms.notice_file import NoticeFile
from controller_service.runtime.alarms.outbox import Notice, Outbox, Pace
from controller_service.runtime.alarms.states import Alarm, Alarms
from controller_service.runtime.alarms.supervision import supervised
from controller_service.runtime.run_log import SERVICE, RunLog
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.alarms import Priority
from drivers.common.secrets import Secret

_LOOK_PERIOD = 0.5  # s
_TEST_PATIENCE = 9.0  # s; the page waits for 10
_EXIT_PATIENCE = 3.0  # s
_DISK_PATIENCE = 1.0  # s
_LONGEST_TEXT = 900  # characters of one notice

log = logging.getLogger(__name__)


def check_notifications(plans: Sequence[ReactorPlan]) -> None:
    """Raise ValueError for a destination that could never be used."""
    for plan in plans:
        for index, table in enumerate(plan.notifications):
            with at_key("notifications", index, "url"):
                open_service(table.url)


class Sender(Protocol):
    """A reactor, as far as its notifications go."""

    @property
    def plan(self) -> ReactorPlan: ...
    @property
    def clock(self) -> Clock: ...
    @property
    def alarms(self) -> Alarms: ...
    @property
    def run_log(self) -> RunLog: ...


@asynccontextmanager
async def notifying(senders: Sequence[Sender], folder: Path | None = None) -> AsyncIterator[None]:
    """Reactors with the same destination share its flood limit. One that hangs does not hold up another.

    What is unsent is kept in `folder`, and sent after the next start.
    """
    urls = {table.url for sender in senders for table in sender.plan.notifications}
    outboxes = {url: Outbox(Messenger(url, folder), Pace()) for url in urls}
    files = [NoticeFile(folder, each.plan, outboxes) for each in senders if folder and each.plan.notifications]
    for file in files:
        file.restore()
    async with AsyncExitStack() as stack:
        stack.callback(_tell_unsent, senders, outboxes)
        stack.push_async_callback(_save_at_exit, files)
        stack.push_async_callback(_await_last_attempts, outboxes)
        for outbox in outboxes.values():
            stack.enter_context(outbox)
        for sender in senders:
            for table in sender.plan.notifications:
                listener = partial(_post, sender, outboxes[table.url], table.priority)
                for alarm in sender.alarms.active.values():  # raised while starting up
                    if alarm.id not in sender.alarms.shelves:
                        listener(alarm, True)
                sender.alarms.listeners.append(listener)
                stack.callback(sender.alarms.listeners.remove, listener)
        watched = [each for each in senders if each.plan.notifications]
        watches = [supervised("notifications", partial(_watch, each, outboxes), [each.alarms]) for each in watched]
        alarms = [each.alarms for each in watched]
        savers = [supervised("notices", partial(_keep_saving, each), alarms) for each in files]
        async with in_background([*watches, *savers]):
            yield


async def send_test(plan: ReactorPlan, user: str) -> list[str]:
    """Send to each destination at once, whatever its priority. Return the cause of each failure."""
    if not plan.notifications:
        raise Refused("this reactor has nowhere to send to; add [[notifications]] to its config")
    message = Notice(Priority.LOW, f"{plan.name}: test", f"A test of fermentd's notifications, sent by {user}.")
    problems = await asyncio.gather(*(_attempt(table.url, message) for table in plan.notifications))
    return [problem for problem in problems if problem]


async def _attempt(url: Secret, message: Notice) -> str:
    try:
        async with asyncio.timeout(_TEST_PATIENCE):
            return await in_daemon_thread(partial(Messenger(url).send, message), "test notification")
    except TimeoutError:
        return f"the service at {place_of(url)} did not answer"


def _post(sender: Sender, outbox: Outbox, least: Priority, alarm: Alarm, active: bool) -> None:
    if alarm.priority.rank >= least.rank:
        name, state = sender.plan.name, f"{alarm.priority} alarm" if active else "cleared"
        time = datetime.fromtimestamp(sender.clock.utc(), UTC)
        text = f"{time:%Y-%m-%d %H:%M:%S} UTC, {name}, {state}: {alarm.message}"
        priority, title = alarm.priority if active else Priority.LOW, f"{name}: {state} {alarm.id}"
        outbox.put(Notice(priority, _fit(title), _fit(text), name, _fit(alarm.id), cleared=not active))


def _fit(text: str) -> str:
    text = text.encode(errors="replace").decode()  # a file's name may hold half a character
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"


async def _keep_saving(file: NoticeFile) -> None:
    while True:
        if file.outdated:
            await in_daemon_thread(file.save, "unsent notices")
        await asyncio.sleep(_LOOK_PERIOD)


async def _save_at_exit(files: Sequence[NoticeFile]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_DISK_PATIENCE):
            await asyncio.gather(*(in_daemon_thread(each.save, "unsent notices") for each in files))


async def _await_last_attempts(outboxes: Mapping[Secret, Outbox]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_EXIT_PATIENCE):
            for outbox in outboxes.values():
                while not outbox.finished:
                    await asyncio.sleep(0.02)


def _tell_unsent(senders: Sequence[Sender], outboxes: Mapping[Secret, Outbox]) -> None:
    for url, outbox in outboxes.items():
        unsent = outbox.unsent
        cause = outbox.problem if outbox.finished else f"the service at {place_of(url)} did not answer in time"
        for sender in senders:
            if texts := [each.text for each in unsent if each.reactor == sender.plan.name]:
                message = f"Notifications were left unsent at exit, because {cause}"
                sender.run_log.event("unsent", SERVICE, message, notifications=texts)
                log.warning("Not sent: %s", "; ".join(texts))


async def _watch(sender: Sender, outboxes: Mapping[Secret, Outbox]) -> None:
    while True:
        problem = "; ".join(filter(None, (outboxes[table.url].problem for table in sender.plan.notifications)))
        sender.alarms.report("notifications", problem and f"Notifications are not getting through: {problem}")
        await asyncio.sleep(_LOOK_PERIOD)
