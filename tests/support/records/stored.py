"""A stored run, read whole."""

from controller_service.historian.reading.events import stream_events
from controller_service.historian.reading.export import as_csv, sample_table


def events_of(connection, run):
    return list(stream_events(connection, run))


def csv_chunks(connection, run):
    return as_csv(sample_table(connection, run))
