"""One message through Apprise. The URL is a secret, so no error or log line may quote it."""

import logging
from typing import Any

from drivers.secrets import Secret

_QUOTE_URLS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib")


def place_of(url: Secret) -> str:
    return f"the URL in {url.env or url.file}"


def open_service(url: Secret) -> Any:
    """Raise ValueError if Apprise is missing, or the URL is missing or not understood. Nothing is sent."""
    for name in _QUOTE_URLS:
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        import apprise
    except ImportError:
        raise ValueError("notifications need Apprise; install it with: pip install 'fermentd[notifications]'") from None
    # With either default, Apprise sends from threads of its own, which are waited for at exit.
    asset = apprise.AppriseAsset(async_mode=False, service_timeout=0, body_format=apprise.NotifyFormat.TEXT)
    service, text = apprise.Apprise(asset=asset), url.reveal().strip()
    try:
        understood = service.add(text)
    except Exception:
        understood = False
    if not understood:
        raise ValueError(f"Apprise does not understand {place_of(url)}; write it as its manual shows for that service")
    return service


def send(url: Secret, title: str, body: str) -> str:
    """Block until it is sent. Return why it was not, or nothing."""
    try:
        service = open_service(url)
    except ValueError as error:
        return str(error)
    try:
        sent = service.notify(title=title, body=body)
    except Exception as error:
        return f"sending to {place_of(url)} failed ({type(error).__name__})"
    return "" if sent else f"the service at {place_of(url)} refused the message, or did not answer"
