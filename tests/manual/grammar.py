"""Checks a command against the command line's definition and the checkout, without running it."""

import re
import shlex

import typer

from tests.manual.generated import CLI
from tests.support.common import ROOT

_FERMENTD = re.compile(r"(?:^|[(|;&] *|docker compose run --rm )(?:fermentd|service) ([^|;&)>]*)")


def check_command(command, whole=True):
    """One that is not `whole`, as within a sentence, may leave arguments out or have PLACEHOLDERS for them."""
    for arguments in _FERMENTD.findall(command):
        _check_fermentd(shlex.split(arguments), whole)
    for target in re.findall(r"^make ([a-z-]+)", command):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text(), f"the Makefile has no target {target}"
    for module in re.findall(r"python -m ((?:tests|benchmarks)[\w.]+)", command):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists(), f"there is no module {module}"
    for path in re.findall(r"(?<![\w/])(?:tests|benchmarks|deploy|config)/[\w./-]*", command):
        assert (ROOT / path).exists(), f"there is no {path}"


def _check_fermentd(words, whole):
    command = CLI
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        name, *words = words
        if name.isupper() and not whole:
            return
        assert name in command.commands, f"there is no command '{name}'"
        command = command.commands[name]
    known = {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}
    for option in (word.partition("=")[0] for word in words if word.startswith("--")):
        assert option in known, f"there is no option {option}"
    if whole and command is not CLI and "--help" not in words:
        try:
            command.make_context(command.name, words)
        except typer.TyperException as error:
            raise AssertionError(error.format_message()) from None
