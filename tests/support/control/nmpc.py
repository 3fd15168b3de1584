"""A small model with two inputs, and NMPCs made from their keys."""

import math

import casadi

from controller_service.control.controller import Cycle
from controller_service.control.nmpc.settings import NmpcSettings
from controller_service.control.reference import Reference
from controller_service.loop_spec import Limits, LoopSpec
from process_models.model import Model, Variable

PERIOD_H = 0.1


class Mixer(Model):
    """With `b` at rest at 0, `a` integrates `u`."""

    states = (Variable("a", "", low=-math.inf), Variable("b", "", low=-math.inf))
    inputs = (Variable("u", ""), Variable("load", ""), Variable("v", ""))
    outputs = (Variable("product", ""),)
    longest_step_h = math.inf

    def rates(self, at):
        return {"a": at["u"] - at["load"] - at["a"] * at["b"], "b": at["v"] * (1 + at["u"] ** 2 / 4) - at["b"]}

    def derive(self, at):
        return {"product": casadi.sin(at["a"]) * at["b"] + at["u"] * at["v"]}

    def costs(self, at):
        return {"effort": (at["u"] - 0.3) ** 2 + (at["v"] - 0.6) ** 2 + at["product"] ** 2 / 10}


def mixer_nmpc(max_rates=None, **keys):
    limits, units = {"u": Limits(-1, 1), "v": Limits(0, 2)}, dict.fromkeys(["a", "b", "product"], "")
    initial, inputs = {"u": 0, "v": 0, "load": 0}, dict.fromkeys(limits, "")
    spec = LoopSpec(Mixer(), {}, initial, PERIOD_H, limits, units, inputs, {}, max_rates=max_rates or {})
    fallback = {"measurement": "a", "input": "u", "gain": 2, "integral_time": "1 h"}
    if "a" not in keys.get("track", {}):
        fallback["setpoint"] = 0
    return NmpcSettings.model_validate({"inputs": ["u"], "fallback": fallback, **keys}).build(spec)


def mixer_cycle(a=0.0, b=0.0, target=0.0, time_h=0.0, **applied):
    reference = target if isinstance(target, Reference) else Reference(target)
    applied = {"u": 0.0, "v": 0.0, "load": 0.0, **applied}
    return Cycle(time_h, PERIOD_H, {"a": a, "b": b}, applied, {"a": reference, "b": Reference(0.5)})
