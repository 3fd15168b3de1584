"""Why an export was refused."""

EXPORT_AGAIN = "export the measurement again as .raw from the CASY software"


class CasyError(ValueError):
    """An export cannot be read with certainty. The message names the file, the line, the cause and the fix."""

    def __init__(self, cause: str, fix: str = EXPORT_AGAIN, line: int | None = None, file: str | None = None) -> None:
        self.cause, self.fix, self.line, self.file = cause, fix, line, file
        place = ", ".join(part for part in (file, f"line {line}" if line else None) if part)
        super().__init__(f"{place}: {cause}; {fix}" if place else f"{cause}; {fix}")


def quoted(text: str) -> str:
    """Show a piece of a file in a message, short and with its control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
