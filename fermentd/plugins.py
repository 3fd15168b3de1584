"""All that a plug-in needs. These names stay; the modules that they come from may move.

A plug-in is a package with an entry point in one of these groups, under the name that a config will use:

    fermentd.models         a subclass of Model
    fermentd.controllers    a subclass of ControllerSettings, which builds a Controller
    fermentd.estimators     a subclass of EstimatorSettings, which builds an Estimator
    fermentd.drivers        a subclass of DriverSettings, which creates a Driver
    fermentd.deliveries     a subclass of DeliverySettings, which builds a Delivery

The docstrings of these classes have examples. A model's equations are given CasADi symbols, so they use the functions
exported here (`exp`, `fmax`, `if_else`, ...) in place of Python's own.
"""

from casadi import exp, fabs, fmax, fmin, if_else, log, sqrt, tanh
from pydantic import Field

from controller_service.control.controller import (
    LATE,
    Controller,
    ControllerSettings,
    Cycle,
    Decision,
    Infeasible,
    Optimiser,
)
from controller_service.control.reference import Reference, Transition
from controller_service.core.curves import Curves
from controller_service.core.key_errors import at_key, look_up
from controller_service.estimation.estimator import Estimator, EstimatorSettings
from controller_service.loop_spec import Limits, LoopSpec, Quantity
from controller_service.settings.loading import load_config
from controller_service.settings.sections.actuation.deliveries import DeliverySettings
from drivers.common.sockets import drop_unsent_on_close
from drivers.conformance import Bench, DriverContract
from drivers.contract import (
    Channel,
    Clock,
    Context,
    DeviceError,
    Driver,
    DriverError,
    DriverSettings,
    LinkError,
    Quality,
    RangeError,
    Reading,
)
from drivers.settings import Seconds, Settings, in_unit
from drivers.units import convert, parse_quantity, ratio_of
from process_models.chemostat import Chemostat
from process_models.equipment.delivery import Delivery, OutputRole
from process_models.general_chemostat import GeneralChemostat
from process_models.model import Axis, CultureNames, Expression, FeedResponse, Model, Symbols, Variable

__all__ = [  # noqa: RUF022 (by kind)
    # Settings and units
    "Field",
    "Quantity",
    "Seconds",
    "Settings",
    "at_key",
    "convert",
    "in_unit",
    "load_config",
    "look_up",
    "parse_quantity",
    "ratio_of",
    # Models
    "Axis",
    "Chemostat",
    "Expression",
    "CultureNames",
    "FeedResponse",
    "GeneralChemostat",
    "Model",
    "Symbols",
    "Variable",
    "exp",
    "fabs",
    "fmax",
    "fmin",
    "if_else",
    "log",
    "sqrt",
    "tanh",
    # Controllers and estimators
    "LATE",
    "Controller",
    "ControllerSettings",
    "Curves",
    "Cycle",
    "Decision",
    "Estimator",
    "EstimatorSettings",
    "Infeasible",
    "Limits",
    "LoopSpec",
    "Optimiser",
    "Reference",
    "Transition",
    # Drivers
    "Bench",
    "Channel",
    "Clock",
    "Context",
    "DeviceError",
    "Driver",
    "DriverContract",
    "DriverError",
    "DriverSettings",
    "LinkError",
    "Quality",
    "RangeError",
    "Reading",
    "drop_unsent_on_close",
    # Deliveries
    "Delivery",
    "DeliverySettings",
    "OutputRole",
]
