"""Where a variable is on a server, in a form that outlasts a restart."""

import re
from base64 import b64decode
from dataclasses import dataclass
from uuid import UUID

STANDARD_NAMESPACE = "http://opcfoundation.org/UA/"  # index 0 on every server

Identifier = str | int | UUID | bytes

_ADDRESS = re.compile(r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>[0-9]+);)?(?P<kind>[sigb])=(?P<text>.+)")
_EXPECTED = {"i": "a whole number from 0 to 4294967295", "g": "a GUID", "b": "base64 text"}


@dataclass(frozen=True)
class Address:
    """A node, by the URI of its namespace."""

    namespace: str
    identifier: Identifier


def parse_address(written: str) -> Address:
    """Read text such as "nsu=urn:lab:reactor;s=Temperature".

    Raises:
        ValueError: with the fix.
    """
    match = _ADDRESS.fullmatch(written.strip())
    if match is None:
        raise ValueError(
            f"'{written}' is not an OPC UA address; write \"nsu=<namespace URI>;s=<name>\" "
            "(or i=<number>, g=<GUID> or b=<base64> in place of s=)"
        )
    kind, text = match["kind"], match["text"]
    if index := int(match["index"] or 0):
        raise ValueError(
            f"'{written}' gives its namespace by number. The numbers can change when the server restarts, and the "
            f'address would then mean another variable; write "nsu=<namespace URI>;{kind}={text}", '
            f"with entry {index} (counting from 0) of the server's NamespaceArray as the URI"
        )
    try:
        identifier = _identifier(kind, text)
    except ValueError:
        raise ValueError(f"in '{written}', {kind}= must be followed by {_EXPECTED[kind]}; use s= for a name") from None
    # The standard writes a semicolon in a URI as %3B.
    return Address(re.sub("%3[Bb]", ";", match["uri"] or STANDARD_NAMESPACE), identifier)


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
