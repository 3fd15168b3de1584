"""Runs and measures the oscillating cultures."""

import numpy as np

from controller_service.analysis.stability.equilibria import Search
from controller_service.analysis.stability.scan import productive, scan
from controller_service.analysis.stability.setups import setup_of
from controller_service.analysis.stability.system import System
from controller_service.settings.loading import load_config
from process_models.model import defaults
from simulator.plant import Plant


def open_loop(model, hours, every, **given):
    """Return the plant's signals by name, and `time_h`."""
    plant, times = Plant(model, defaults(model.parameters), given), np.linspace(0, hours, round(hours / every) + 1)
    names, rows = [each.name for each in model.observables], []
    for time_h in times.tolist():
        plant.advance_to(time_h)
        rows.append([plant.value(name) for name in names])
    return dict(zip(names, np.transpose(rows), strict=True)) | {"time_h": times}


def peaks(values):
    return 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))


def whole_cycles(run, name, after):
    """Return the period, and the run from the first to the last rise of a signal through the middle of its range."""
    late = run["time_h"] >= after
    above = run[name] > (run[name][late].min() + run[name][late].max()) / 2
    rises = np.flatnonzero(late[:-1] & ~above[:-1] & above[1:])
    period = np.diff(run["time_h"][rises]).mean()
    return period, {name: values[rises[0] : rises[-1]] for name, values in run.items()}


def span(values):
    return values.min(), values.max()


def last(run, *names):
    return [run[name][-1] for name in names]


def setup(config, **values):
    """Return an example's or a config's closed loop. Holding the loop's input opens it."""
    result = setup_of((load_config(config) if isinstance(config, str) else config).plan())
    for name, value in values.items():
        result = result.with_value(name, value)
    return result


def equilibrium(config, **values):
    system = System(setup(config, **values))
    return productive(Search(system).find(system))


def scanned(config, name, low, high, **values):
    return scan(setup(config, **values), name, low, high, lambda done: None)
