"""Where a variable is on a server, in a form that outlasts a restart."""

import re
from base64 import b64decode, b64encode
from dataclasses import dataclass
from typing import NamedTuple
from uuid import UUID

STANDARD_NAMESPACE = "http://opcfoundation.org/UA/"  # index 0 on every server

Identifier = str | int | UUID | bytes

_ADDRESS = re.compile(r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>[0-9]+);)?(?P<kind>[sigb]|path)=(?P<text>.+)")
_STEP = re.compile(r"(?:\{(?P<uri>[^}]+)\})?(?P<name>(?:&.|[^&/{])+)(?:/(?!$)|$)")
_EXPECTED = {"i": "a whole number from 0 to 4294967295", "g": "a GUID", "b": "base64 text"}


@dataclass(frozen=True)
class Address:
    """A node, by the URI of its namespace."""

    namespace: str
    identifier: Identifier

    def __str__(self) -> str:
        if isinstance(self.identifier, bytes):
            return f"{_prefix(self.namespace)}b={b64encode(self.identifier).decode()}"
        kind = "s" if isinstance(self.identifier, str) else "i" if isinstance(self.identifier, int) else "g"
        return f"{_prefix(self.namespace)}{kind}={self.identifier}"


class BrowseName(NamedTuple):
    """A browse name."""

    namespace: str
    name: str


@dataclass(frozen=True)
class BrowsePath:
    """A node, by the names that lead to it from the Objects folder."""

    steps: tuple[BrowseName, ...]

    def __str__(self) -> str:
        usual = self.steps[-1].namespace
        names = (("" if uri == usual else f"{{{uri}}}") + re.sub("([&/{])", r"&\1", name) for uri, name in self.steps)
        return f"{_prefix(usual)}path={'/'.join(names)}"


def parse_address(written: str) -> Address | BrowsePath:
    """Read text such as "nsu=urn:lab:reactor;s=Temperature" or "nsu=urn:lab:reactor;path=Vessel/Temperature".

    Raises:
        ValueError: with the fix.
    """
    match = _ADDRESS.fullmatch(written.strip())
    if match is None:
        raise ValueError(
            f"'{written}' is not an OPC UA address; write \"nsu=<namespace URI>;s=<name>\" "
            "(or i=<number>, g=<GUID>, b=<base64> or path=<folder>/<name> in place of s=)"
        )
    kind, text = match["kind"], match["text"]
    if index := int(match["index"] or 0):
        raise ValueError(
            f"'{written}' gives its namespace by number. The numbers can change when the server restarts, and the "
            f'address would then mean another variable; write "nsu=<namespace URI>;{kind}={text}", '
            f"with entry {index} (counting from 0) of the server's NamespaceArray as the URI"
        )
    # The standard writes a semicolon in a URI as %3B.
    namespace = re.sub("%3[Bb]", ";", match["uri"] or STANDARD_NAMESPACE)
    if kind == "path":
        return _path(text.removeprefix("/"), namespace)
    try:
        identifier = _identifier(kind, text)
    except ValueError:
        raise ValueError(f"in '{written}', {kind}= must be followed by {_EXPECTED[kind]}; use s= for a name") from None
    return Address(namespace, identifier)


def _prefix(namespace: str) -> str:
    return f"nsu={namespace.replace(';', '%3B')};"


def _path(text: str, namespace: str) -> BrowsePath:
    steps = list(_STEP.finditer(text))
    if not steps or "".join(step[0] for step in steps) != text:
        raise ValueError(
            f"path= must be followed by names with / between them, not '{text}'; "
            "write & before a /, { or & that is part of a name"
        )
    return BrowsePath(
        tuple(BrowseName(step["uri"] or namespace, re.sub("&(.)", r"\1", step["name"])) for step in steps)
    )


def _identifier(kind: str, text: str) -> Identifier:
    if kind == "s":
        return text
    if kind == "g":
        return UUID(text)
    if kind == "b":
        return b64decode(text, validate=True)
    if not text.isdecimal() or int(text) >= 2**32:
        raise ValueError(text)
    return int(text)
