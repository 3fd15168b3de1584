"""Compares a description of the release with today's. Each function returns what would break a program, in words."""

import json

from tests.release.lab import DATA


def pinned(name):
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


def _compare(released, today, differences):
    found = []
    for name, old in released.items():
        found += [f"{name}: {each}" for each in (differences(old, today[name]) if name in today else ["is gone"])]
    return found


def _covers(types, kind):
    wider = "number" if kind == "integer" else "string" if kind.startswith("=") else "any"
    return bool({kind, wider, "any"} & set(types))


def in_what_is_taken(released, today):
    """Keys, options and request fields: all that was taken still is, with its default, and no more is asked for."""

    def differences(old, new):
        yield from (f"no longer takes {kind}" for kind in old["types"] if not _covers(new["types"], kind))
        if "default" in old and new.get("default") != old["default"]:
            yield f"its default is {new.get('default')!r}, not {old['default']!r}"

    def is_in_an_old_table(name):
        table = name.rpartition(".")[0]
        return "object" in released.get(table, {}).get("types", ())

    demanded = [name for name, new in today.items() if new.get("required") and is_in_an_old_table(name)]
    return _compare(released, today, differences) + [
        f"{name}: is now required" for name in demanded if not released.get(name, {}).get("required")
    ]


def in_what_is_replied(released, today):
    """A reply may gain fields, and a field may gain choices, but no other type."""

    def differences(old, new):
        before, now = old.get("types", ()), new.get("types", ())
        choices = [kind for kind in before if kind.startswith("=")]
        yield from (f"is never {kind}" for kind in choices if not _covers(now, kind))
        for kind in now if before else ():
            if not (_covers(before, kind) or (choices and (kind == "string" or kind.startswith("=")))):
                yield f"may now be {kind}"

    return _compare(released, today, differences)


def in_python(released, today):
    """A call that worked still does, and so does a subclass or an `except`."""

    def differences(old, new):
        yield from (f"is no longer a {base}" for base in old.get("bases", ()) if base not in new.get("bases", ()))
        yield from (
            f"{name} is now abstract" for name in new.get("abstract", ()) if name not in old.get("abstract", ())
        )
        for trait in ("value", "awaited"):
            if old.get(trait) != new.get(trait):
                yield f"{trait} is {new.get(trait)!r}, not {old.get(trait)!r}"
        if "parameters" in old and not _takes_the_same_calls(old["parameters"], new.get("parameters")):
            yield f"takes {new.get('parameters')}, not {old['parameters']}"

    return _compare(released, today, differences)


def _takes_the_same_calls(old, new):
    def split(parameters):
        star = next((n for n, each in enumerate(parameters) if each.startswith("*")), len(parameters))
        return parameters[:star], [each for each in parameters[star:] if each != "*"]

    def kept(before, now):
        return now == before or now.startswith(f"{before}=")

    if new is None:
        return False
    (old_first, old_rest), (new_first, new_rest) = split(old), split(new)
    others = new_first[len(old_first) :] + new_rest
    return (
        len(new_first) >= len(old_first)
        and all(map(kept, old_first, new_first))
        and all(any(kept(before, now) for now in others) for before in old_rest)
        and all("=" in each or each.startswith("*") or each in old_rest for each in others)
    )


def in_columns(released, today):
    """New columns come last, so that a program may count them."""

    def differences(old, new):
        for number, column in enumerate(old["columns"]):
            if new["columns"][number : number + 1] != [column]:
                return [f"column {number + 1} is no longer {column}"]
        return []

    return _compare(released, today, differences)


def in_values(released, today, path=""):
    """All is as it was, but an object may have gained fields."""
    if isinstance(released, dict) and isinstance(today, dict):
        gone = [f"{path}.{key}: is gone" for key in released if key not in today]
        kept = [key for key in released if key in today]
        return gone + [each for key in kept for each in in_values(released[key], today[key], f"{path}.{key}")]
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        pairs = enumerate(zip(released, today, strict=True))
        return [each for number, pair in pairs for each in in_values(*pair, f"{path}[{number}]")]
    return [] if released == today else [f"{path}: is {today!r}, not {released!r}"]
