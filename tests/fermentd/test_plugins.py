"""A package made of the manual's own code blocks, found by its entry points, and what becomes of its author's slips."""

import ast
import asyncio
import csv
import doctest
import importlib
import math
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx

from controller_service.cli.app import main
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plugins import is_plug_in
from controller_service.studies.simulation.assembly import build_reactors
from fermentd import plugins
from tests.manual.install import install, save_files
from tests.manual.pages import blocks_of
from tests.support.common import ROOT
from tests.support.processes import PATIENCE

NAMES = ("writing-a-model", "writing-a-controller", "writing-an-estimator", "writing-a-driver", "plug-ins")
PAGES = [ROOT / "docs" / "developing" / f"{name}.md" for name in NAMES]


@pytest.fixture
def package(site):
    for page in PAGES:  # the last has the pyproject.toml of them all
        save_files(page, site)
    install(site)
    return site


@pytest.fixture
def fermentd(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        return ended.value.code, "".join(capsys.readouterr())

    return run


def edit(name, old, new):
    text = Path(name).read_text("utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), "utf-8")


def test_it_declares_all_that_it_exports():
    assert sorted(plugins.__all__) == sorted(name for name in vars(plugins) if not name.startswith("_"))


def test_the_examples_in_its_docstrings_are_right():
    runner, exported = doctest.DocTestRunner(), {name: getattr(plugins, name) for name in plugins.__all__}
    for name, each in exported.items():
        if not is_plug_in(each):
            runner.run(doctest.DocTestParser().get_doctest(each.__doc__ or "", dict(exported), name, None, None))
    assert runner.tries > 20
    assert runner.failures == 0


def test_the_client_imports_nothing_of_the_service():
    code = "import sys, fermentd; print(*{name.partition('.')[0] for name in sys.modules})"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()

    assert "fermentd" in imported
    assert not {"controller_service", "drivers", "process_models", "simulator", "casadi"} & set(imported)


def test_the_manual_imports_only_fermentd_plugins():
    blocks = [block for page in PAGES for block in blocks_of(page.read_text("utf-8")) if block.language == "python"]
    nodes = [node for block in blocks for node in ast.walk(ast.parse(block.code))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}

    outside = {name for name in imported if name.partition(".")[0] not in sys.stdlib_module_names}
    assert outside == {"fermentd.plugins", "line_pump", "pytest"}


def test_its_controller_holds_its_model_at_the_steady_state_worked_out_by_hand(package, fermentd):
    for config in ("lactic", "held", "yield", "pump", "lab"):
        assert fermentd("check", f"{config}.toml")[0] == 0
    status, summary = fermentd("simulate", "lab.toml", "--hours", "8", "--csv", "lab.csv")
    *_, last = csv.DictReader((package / "lab.csv").read_text().splitlines())

    growth = 0.6 * math.exp(-4 * 2 / 10)
    expected = {"true.biomass": 2, "true.lactate": 8, "dilution_rate": growth, "estimate.production": 8 * growth}
    assert (status, "Alarms: none" in summary) == (0, True)
    assert {name: float(last[name]) for name in expected} == approx(expected, rel=1e-3)
    importlib.import_module("test_turbidostat").test_too_much_biomass_is_diluted()


async def test_its_controller_runs_a_pump_through_its_driver_and_a_stop_stops_it(package):
    async def until(condition):
        async with asyncio.timeout(PATIENCE):
            while not condition(await pump.delivered()):
                await asyncio.sleep(0.01)

    async with importlib.import_module("test_line_pump").TestLinePump().bench() as pump:
        edit("lab.toml", "127.0.0.1:4001", pump.settings.server)
        edit("lab.toml", '"10 s"', '"0.05 s"')
        edit("lab.toml", '"1 min"', '"0.1 s"')
        edit("lab.toml", '"30 min"', '"1 h"')
        sink = SimpleNamespace(problem="", put=lambda record: None)
        [reactor] = build_reactors([plugins.load_config("lab.toml").plan()], Clock(), sink)
        async with reactor.running():
            reactor.start_run("test")
            await until(lambda flow: flow == approx((0.3 + 2 * 0.1) * 1000 / 60, rel=0.02))  # 10 % too dense, in 1 L
            reactor.stop("test")
            await until(lambda flow: flow == 0)


def contract_tests():
    contract = importlib.import_module("test_line_pump").TestLinePump()
    return {name: getattr(contract, name) for name in dir(contract) if name.startswith("test_")}


def test_its_driver_keeps_the_contract(package):
    assert len(contract_tests()) == 7
    for test in contract_tests().values():
        test()


def test_a_driver_that_hides_an_outage_fails_the_contract(package):
    edit("line_pump.py", "raise LinkError(", "return 1.5  # (")
    with pytest.raises(AssertionError, match="a device that is off gave a reading"):
        contract_tests()["test_an_outage_is_an_error_and_the_first_call_after_it_works"]()


MODEL, CONTROLLER, ESTIMATOR = "model.type", "loops.biomass.controller", "loops.biomass.estimator"
SLIPS = [
    ("lactic.py", "Variable, exp", "Variable\nfrom math import exp", MODEL, "derive gives no number for 'growth_rate'"),
    ("lactic.py", '-at["lactate"]', '-max(at["lactate"], 0)', MODEL, r"lactic.py, line \d+\): it compares a symbol"),
    ("lactic.py", 'at["inhibition"]', 'at["inhibiton"]', MODEL, r"derive failed .*line 15\).*mean 'inhibition'"),
    ("lactic.py", '"lactate": at', '"acid": at', MODEL, "rates gives nothing for 'lactate'"),
    ("lactic.py", "exp(-", "__import__('math').sqrt(", MODEL, "derive gives no number for 'growth_rate'; use exp"),
    ("lactic.py", "* exp(", '* 1 if at["lactate"] > 0 else (', MODEL, r"derive failed .*line 15\): it compares a"),
    (
        "lactic.py",
        "* growth -",
        '* growth / (0.0 + at["biomass"] > 99) -',
        MODEL,
        "rates has no finite value for 'lactate'",
    ),
    ("lactic.py", '"1/h"),)', '"1/h"))', MODEL, "inputs must be a tuple of Variable"),
    ("lactic.py", '"lactate_yield", "g/g"', '"lactate", "g/g"', MODEL, "more than one variable named 'lactate'"),
    ("lactic.py", "Variable, exp", "Variable, expo", MODEL, r"cannot be loaded: ImportError.*lactic.py, line 1\)"),
    ("turbidostat.py", '("dilution_rate",)', '("dilution_rate")', CONTROLLER, "inputs must be a tuple of names"),
    ("turbidostat.py", '("dilution_rate",)', '("dilution",)', CONTROLLER, "did you mean 'dilution_rate'"),
    ("turbidostat.py", "def engage", "def begin", CONTROLLER, "abstract method '?engage"),
    ("turbidostat.py", "return Turbidostat(", "Turbidostat(", CONTROLLER, "must return an instance of Controller"),
    ("production.py", "(measurement,)", '("lactose",)', ESTIMATOR, "there is no signal 'lactose'"),
    ("turbidostat.py", "self.needs =", 'self.needs = ("lactat",); self.uses =', CONTROLLER, "did you mean 'lactate'"),
    ("turbidostat.py", "    signals =", '    uses = ("true.lactate",)\n    signals =', CONTROLLER, "true"),
    ("production.py", "self.signals =", "self.units =", ESTIMATOR, "signals must be a dict"),
    ("line_pump.py", "channel.unit, unit)  #", "channel.units, unit)  #", "outputs.feed_flow.address", "line_pump.py"),
    ("lab.toml", '"lactic"', '"brewery"', MODEL, "installed in the same environment"),
]


@pytest.mark.parametrize(("file", "old", "new", "key", "message"), SLIPS)
def test_check_names_the_key_and_the_slip(package, fermentd, file, old, new, key, message):
    edit(file, old, new)
    status, printed = fermentd("check", "lab.toml")

    assert status == 2
    assert re.match(f"Error: lab.toml: {key}: .*{message}", printed), printed


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ('"inhibition", "g/L"', '"inhibition", "mg/L"', "takes exp of a term in 1000 (of lactate, inhibition)"),
        ('"max_growth_rate", "1/h"', '"max_growth_rate", "1/min"', "derive, for 'growth_rate', gives a term in 1/min"),
        ('["dilution_rate"] * at["lactate"]', '["dilution_rate"]', "and dilution_rate (1/h)"),
    ],
)
def test_check_warns_where_a_models_units_disagree(package, fermentd, old, new, warning):
    assert "converts units" not in fermentd("check", "lab.toml")[1]
    edit("lactic.py", old, new)
    sys.modules.pop("lactic")
    status, printed = fermentd("check", "lab.toml")

    assert status == 0
    assert warning in printed


def test_check_accepts_a_model_that_branches_on_a_parameter(package, fermentd):
    edit("lactic.py", '/ at["inhibition"]', '/ max(at["inhibition"], 1)')

    assert fermentd("check", "lactic.toml")[0] == 0


def test_a_driver_that_cannot_be_made_is_blamed_by_its_line(package, fermentd):
    edit("line_pump.py", "def close", "def shut")

    assert re.search(r"line_pump.py, line \d+\): TypeError: .*close", fermentd("check", "pump.toml", "--connect")[1])


def test_a_name_that_two_packages_claim_is_refused(package, fermentd):
    edit("lactic_lab-1.0.dist-info/entry_points.txt", "turbidostat =", "pid =")
    edit("lab.toml", '"turbidostat"', '"pid"')

    assert "are each installed as the controller 'pid'" in fermentd("check", "lab.toml")[1]


def test_a_subclass_of_a_built_in_is_a_plug_in_and_so_is_a_package_with_a_similar_name():
    built_in = plugins.load_config("yeast-2l").plan().loops["biomass"].controller
    for module in ("my_lab", "controller_service_extras.pid", "drivers2", "my_lab.controller_service.pid"):
        assert is_plug_in(object.__new__(type("Mine", (type(built_in),), {"__module__": module})))
    assert not is_plug_in(built_in)
