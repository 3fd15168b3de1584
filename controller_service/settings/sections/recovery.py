"""The `[recovery]` table."""

from typing import Literal

from drivers.settings import Seconds, Settings


class RecoveryTable(Settings):
    """What becomes of a run after a crash, a power cut or the PC's sleep."""

    restart: Literal["resume", "safe"] = "resume"
    """Carry on in the mode it was in, or wait at the safe values for the operator."""
    longest_gap: Seconds = 900.0
    """After a longer one it waits in any case."""
    on_shutdown: Literal["end", "keep"] = "end"
    """Whether SIGTERM, as at a reboot, ends the run or leaves it open. A run with a recipe under way is always kept."""
