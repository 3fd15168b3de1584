"""Reads a page of the manual into its blocks of code, and the notes that say how to follow them.

Every block is fenced as `sh`, `python`, `toml`, `diff` or `text`. The first two are run. A note is an HTML comment on a
line of its own, before the block that it is about:

    <!-- not run: REASON -->     if the reason quotes `the start` of commands, only those are left out
    <!-- given: COMMANDS -->     makes what the reader already has; $DATA has third-party files, $CHECKOUT the project
    <!-- typed: ONE | TWO -->    the lines that the reader types in answer
    <!-- exit status: 2 -->      the commands must fail
    <!-- output -->              the last block printed these lines, in this order; … stands for any text
    <!-- saved as: FILE -->      the block is a file
    <!-- appended to: FILE -->
    <!-- edit: FILE -->          the block is a diff
    <!-- Ctrl-C -->              ends the server that was started last
"""

import re
from dataclasses import dataclass, field

from markdown_it import MarkdownIt

from tests.support.common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_LANGUAGES = ("sh", "python", "toml", "diff", "text")
_NOTES = ("not run", "typed", "exit status", "output", "saved as", "appended to", "edit")
_MARKDOWN = MarkdownIt().enable("table")


@dataclass
class Block:
    line: int
    language: str  # or "given", "Ctrl-C", or "inline" for code within a sentence
    code: str
    notes: dict = field(default_factory=dict)

    @property
    def commands(self):
        lines = (line.strip() for line in self.code.replace("\\\n", " ").splitlines())
        return [re.sub(r"\s+# .*", "", line) for line in lines if line and not line.startswith("#")]

    def runs(self, command=""):
        if "not run" not in self.notes:
            return True
        only = tuple(re.findall(r"`(.+?)`", self.notes["not run"]))
        return bool(only) and not command.startswith(only)


def blocks_of(text):
    blocks, notes = [], {}
    for token in _MARKDOWN.parse(text):
        line = token.map[0] + 1 if token.map else 0
        if token.type in ("fence", "code_block"):
            assert token.info in _LANGUAGES, f"line {line}: fence this block as one of {', '.join(_LANGUAGES)}"
            blocks.append(Block(line, token.info, token.content, notes))
            notes = {}
        elif token.type == "html_block" and (comment := re.fullmatch(r"\s*<!--(.*?)-->\s*", token.content, re.S)):
            kind, _, value = (part.strip() for part in comment[1].partition(":"))
            if kind in ("given", "Ctrl-C"):
                blocks.append(Block(line, kind, value))
            elif not kind.startswith("Written by"):
                assert kind in _NOTES, f"line {line}: unknown note '{kind}'"
                assert value or kind == "output", f"line {line}: '{kind}' needs text after a colon"
                notes[kind] = value
        elif token.type == "inline":
            blocks += [Block(line, "inline", each.content) for each in token.children if each.type == "code_inline"]
    assert not notes, f"no block follows the note '{next(iter(notes))}'"
    return blocks


def check_shown(shown, printed):
    lines = iter(" ".join(line.split()) for line in printed.splitlines())
    for wanted in filter(None, (" ".join(line.split()) for line in shown.splitlines() if line.strip() != "…")):
        pattern = ".*".join(map(re.escape, wanted.split("…")))
        assert any(re.fullmatch(pattern, line) for line in lines), f"'{wanted}' is not in the output:\n{printed}"


def edited(text, diff):
    """Apply a diff with no line numbers. Its parts are separated by empty lines, and each must fit in one place."""
    for part in diff.strip("\n").split("\n\n"):
        old, new = ("".join(f"{line[1:]}\n" for line in part.splitlines() if line[0] != sign) for sign in "+-")
        assert text.count(old) == 1, f"these lines are in the file {text.count(old)} times:\n{old}"
        text = text.replace(old, new)
    return text
