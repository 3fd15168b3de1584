"""Messages through Apprise. The URL is a secret, so no error or log line may quote it."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controller_service.runtime.alarms.outbox import Notice
from controller_service.settings.sections.alarms import Priority
from drivers.common.secrets import Secret

_QUOTE_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")
_LONGEST_MESSAGE = 2000  # characters; Apprise cannot know the limit of what lies behind a web hook
_LONGEST_TITLE = 200
_MARKUP = 30  # characters that Apprise may put around a title
_INCIDENT_KEYS = ("alias", "dedup", "entity", "entity_id", "external_id", "thirdparty")
_OPEN_NOTHING = ("acknowledge", "close", "delete", "note", "recovery", "resolve")


def place_of(url: Secret) -> str:
    return f"the URL in {url.env or url.file}"


def open_service(url: Secret, folder: Path | None = None) -> Any:
    """Raise ValueError if Apprise is missing, or the URL is missing or not understood. Nothing is sent."""
    for name in _QUOTE_URLS:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        import apprise
    except ImportError:
        raise ValueError("notifications need Apprise; install it with: pip install 'fermentd[notifications]'") from None
    # With either default, Apprise sends from threads of its own, which are waited for at exit.
    asset = apprise.AppriseAsset(
        async_mode=False,
        service_timeout=0,
        body_format=apprise.NotifyFormat.TEXT,
        storage_path=str(folder / "incidents") if folder else None,
        storage_mode=apprise.PersistentStoreMode.FLUSH,
    )
    service, text = apprise.Apprise(asset=asset), url.reveal().strip()
    try:
        understood = service.add(text)
    except Exception:
        understood = False
    if not understood:
        raise ValueError(f"Apprise does not understand {place_of(url)}; write it as its manual shows for that service")
    for plugin in service:
        _prepare(plugin, url, names_an_action="action=" in text.lower())
    return service


class Messenger:
    """One destination. Its URL is looked up for each message, so it can be mended while the service runs."""

    def __init__(self, url: Secret, folder: Path | None = None) -> None:
        self._url = url
        self._folder = folder
        self._opened: tuple[str, Any] | None = None

    def room(self) -> int:
        """Return how many characters of several notices fit in one message; 0 if each needs its own."""
        try:
            plugins = list(self._service())
        except ValueError:
            return 0
        if any(_keeps_incidents(each) or each.body_max_line_count for each in plugins):
            return 0
        return int(min(_LONGEST_MESSAGE, *(each.body_maxlen for each in plugins))) - _MARKUP

    def send(self, message: Notice) -> str:
        """Block until it is sent. Return why it was not, or nothing."""
        try:
            service = self._service()
        except ValueError as error:
            return str(error)
        # "info" opens no incident, so even the least alarm is a warning.
        kind = "success" if message.cleared else "failure" if message.priority == Priority.HIGH else "warning"
        incidents = list(filter(_keeps_incidents, service))
        # Some services know an incident only by its title, which must then be the same when it is closed.
        title = f"{message.reactor}: {message.alarm}" if incidents and message.alarm else message.title
        try:
            with _about(title, incidents):
                if service.notify(title=title[:_LONGEST_TITLE], body=message.text, notify_type=kind):
                    return ""
            problem = f"the service at {place_of(self._url)} refused the message, or did not answer"
        except Exception as error:
            problem = f"sending to {place_of(self._url)} failed ({type(error).__name__})"
        if not incidents:
            self._opened = None  # its log-in may have lapsed
        return problem

    def _service(self) -> Any:
        """It is kept, since Apprise remembers in it the incidents that it opened, and the service's rate limit."""
        text = self._url.reveal()
        if self._opened is None or self._opened[0] != text:
            self._opened = text, open_service(self._url, self._folder)
        return self._opened[1]


def _keeps_incidents(plugin: Any) -> bool:
    """Such a service, as PagerDuty, can map the type of a message to opening or closing an incident."""
    return "map" in plugin.template_args.get("action", {}).get("values", ())


def _prepare(plugin: Any, url: Secret, names_an_action: bool) -> None:
    from apprise import OverflowMode

    plugin.optional = False  # or a failure would count as sent
    plugin.persistent_storage = incidents = _keeps_incidents(plugin)  # others would store their log-ins
    if plugin.overflow_mode == OverflowMode.UPSTREAM:
        plugin.overflow_mode = OverflowMode.TRUNCATE if incidents else OverflowMode.SPLIT
    if incidents and not names_an_action:
        plugin.action = "map"
    if incidents and plugin.action in _OPEN_NOTHING:
        raise ValueError(f"with action={plugin.action}, {place_of(url)} would never raise an alert; remove that part")


@contextmanager
def _about(subject: str, plugins: Sequence[Any]) -> Iterator[None]:
    """Give each alarm an incident of its own, also where the URL names one for all."""
    key = hashlib.sha256(subject.encode()).hexdigest()[:32]
    given = [(each, name, getattr(each, name)) for each in plugins for name in _INCIDENT_KEYS if hasattr(each, name)]
    for plugin, name, value in given:
        if value or name != "entity":
            setattr(plugin, name, f"{value or 'fermentd'}-{key}")
    try:
        yield
    finally:
        for plugin, name, value in given:
            setattr(plugin, name, value)
