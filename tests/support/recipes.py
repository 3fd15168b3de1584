"""Short recipes for tests."""

from controller_service.settings.recipes.loading import parse_recipe
from tests.support.bench import edited

HOUR = 3600


def text_of(*phases, head=""):
    """Each phase is the inside of an inline table."""
    return f'name = "trial"\n{head}\nphases = [\n' + "".join(f"  {{ {each} }},\n" for each in phases) + "]\n"


def start(rig, *phases):
    rig.reactor.start_recipe(parse_recipe(text_of(*phases)).checked(rig.reactor.plan), "ann")
    return rig.reactor.sequencer


def slow_yeast(*replacements, append=""):
    """One reading, cycle and write a minute, so that hours pass quickly."""
    periods = ('period = "1 s"', 'refresh = "60 s"\nperiod = "60 s"'), ('period = "10 s"', 'period = "60 s"')
    return edited("yeast-2l", *periods, *replacements, append=append)


def began(rig):
    """The hour of the run at which each phase began, by number."""
    phases = [each for each in rig.events("recipe") if each.details["action"] == "phase"]
    return {each.details["number"]: (each.time_ms - rig.reactor.run.started_ms) / 3.6e6 for each in phases}


def hold(duration="100 h"):
    return f'type = "hold", duration = "{duration}"'


def move(target, duration, kind="transition"):
    return f'type = "{kind}", signal = "biomass", target = "{target} g/L", duration = "{duration}"'


def fix(rate):
    return f'type = "inputs", values = {{ dilution_rate = "{rate} 1/h" }}'


def control(settings=None):
    return 'type = "controller", loop = "biomass"' + (f", settings = {{ {settings} }}" if settings else "")


PROMPT = 'type = "prompt", message = "Draw a sample"'
PID = 'type = "pid", measurement = "biomass", input = "dilution_rate", gain = "-1 1/h/(g/L)", integral_time = "2 h"'
