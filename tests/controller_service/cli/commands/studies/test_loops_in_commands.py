"""The commands, on a cascade with a formula."""

import json
from pathlib import Path

import pytest
from pytest import approx

from tests.support.records.reports import Report
from tests.support.several_loops import cascade

FORMULA = '[calculated.drive]\nformula = "gas_oxygen - dissolved_oxygen"\nunit = "%"\n'
INNER_P, OUTER_P = (', integral_time = "8 s"', ""), (', integral_time = "40 s"', "")


def written(*replacements):
    Path("tank.toml").write_text(cascade(*replacements, append=FORMULA).text)
    return "tank.toml"


def starting(loop, mode):
    return f"[loops.{loop}]\n", f'[loops.{loop}]\nmode = "{mode}"\n'


def test_check_lists_start_modes_cascades_and_formulas(fermentd):
    assert fermentd("check", written(starting("oxygen", "manual"))).stdout.splitlines()[4:] == [
        "  loops: gas, oxygen",
        "    gas moves inlet_oxygen every 2 s, and starts in the mode cascade; oxygen can write its set point",
        "    oxygen moves setpoint.gas_oxygen every 4 s, and starts in the mode manual",
        "  formulas: drive",
        "    drive = gas_oxygen - dissolved_oxygen, in %",
    ]


@pytest.mark.parametrize(
    ("loop", "mode", "steered"), [("gas", "off", []), ("gas", "automatic", ["gas"]), ("oxygen", "manual", ["gas"])]
)
def test_a_loop_that_is_not_in_charge_has_no_tracking_error(fermentd, monkeypatch, loop, mode, steered):
    drawn = []
    monkeypatch.setattr(
        "controller_service.reporting.report.page.draw", lambda panel, _: drawn.append(panel.name) or ""
    )
    summary = fermentd("simulate", written(starting(loop, mode)), "--hours", 0.01, "--database", "h.db").stdout
    assert [line.split("_")[0].strip() for line in summary.splitlines() if "RMS" in line] == steered
    assert fermentd("report", "--database", "h.db", "-o", "r.html").status == 0
    rows = Report(Path("r.html").read_text(encoding="utf-8")).rows["tracking"]
    assert [row[0].split()[0].lower() for row in rows if row[1] == "measured" and len(row) > 3] == steered
    assert "drive" in drawn


@pytest.mark.parametrize(
    ("changes", "options", "closed", "gas"),
    [
        ((), (), False, 132.6),
        ((OUTER_P,), (), False, 132.6),
        ((INNER_P, OUTER_P), ("--input", "inlet_oxygen=150"), False, 150),
        # gas = 132.6 + (set point − gas), with set point = 132.6 + 0.6 × (60 − (gas − 92.593))
        ((INNER_P, OUTER_P), (), True, (2 * 132.6 + 0.6 * (60 + 92.593)) / 2.6),
    ],
)
def test_a_cascade_is_analysed_in_closed_loop_if_neither_law_has_a_memory(fermentd, changes, options, closed, gas):
    config = written(('value = "40 %"', 'value = "60 %"'), *changes)
    result = json.loads(fermentd("analyze", config, "--json", *options).stdout)
    [found] = result["equilibria"]
    assert (result["closed_loop"], found["state"]["gas_oxygen"]) == (closed, approx(gas, abs=1e-3))


def test_a_study_scores_the_outer_loop_by_default():
    assert cascade().plan().score.signal == "true.dissolved_oxygen"


def test_a_study_refuses_to_score_a_loop_that_is_never_in_charge(fermentd):
    result = fermentd("study", written(starting("gas", "off")), "--samples", 1, "--hours", 0.01)
    assert result.status == 2 and "no loop is in charge of dissolved_oxygen" in result.stderr
