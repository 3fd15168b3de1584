"""What the interlock monitor's checks report."""

from typing import NamedTuple

from process_models.equipment.conduct import Trip


class Finding(NamedTuple):
    """The state of one alarm, and what is stopped because of it."""

    alarm_id: str
    cause: str = ""  # with a trip, it follows "Stopped ...:"; without one, it is the whole message
    trip: Trip | None = None
    stopped: str = ""  # the tripped outputs in other words than their names
