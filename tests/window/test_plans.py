"""The page for plans."""

import tomllib

from support import write


def add_step(steps, name):
    actions = [action for group in steps.add.menu().actions() for action in group.menu().actions()]
    next(action for action in actions if action.text().endswith(f"\t{name}")).trigger()


def test_a_plan_is_edited_saved_and_run(operator, tmp_path, cli):
    path = write(
        tmp_path / "plan.toml",
        '# Kept\ncells = "w1b1-2"\n\n[[step]]\nprotocol = "classify"  # too\n',
    )
    operator.names_file = path
    operator.connect("tiox-crossbar")
    operator.press("Ctrl+3")
    page = operator.window.plan
    steps = page.steps
    operator.click(page.load)
    for name in "pulse", "read":
        add_step(steps, name)
    operator.click(steps.up)
    operator.click(steps.up)
    steps.list.setCurrentRow(2)
    operator.type(steps.editor.form.editors["amplitude"], "0,5 V")
    steps.editor.where.setEditText("classify.verdict = switching")
    operator.click(page.go)
    assert "step 3 (pulse): where" in operator.window.status.text.text()
    steps.editor.where.setCurrentIndex(1)
    operator.click(page.save)
    assert tomllib.loads(path.read_text())["step"] == [
        {"protocol": "read"},
        {"protocol": "classify"},
        {"protocol": "pulse", "amplitude": "0,5 V", "where": {"classify.verdict": "switching"}},
    ]
    assert path.read_text().count("#") == 2
    operator.click(page.go)
    assert [run.name for run in operator.session.file.runs] == ["read", "classify", "pulse"]
    assert cli("run", path, "--port", "sim", "-o", "x.h5")[0] == 0
    operator.press("Ctrl+3")
    steps.list.setCurrentRow(0)
    operator.click(steps.down)
    operator.click(steps.remove)
    left = tomllib.loads(page.text.toPlainText())["step"]
    assert [step["protocol"] for step in left] == ["classify", "pulse"]


def test_it_takes_the_selected_cells_and_a_dry_run_pulses_nothing(operator):
    operator.connect("resistors")
    operator.select("w2-3b4")
    operator.press("Ctrl+3")
    page = operator.window.plan
    operator.click(page.steps.take)
    add_step(page.steps, "pulse")
    operator.type(page.steps.editor.form.editors["amplitude"], "2.5")
    operator.click(page.check)
    operator.until(page.outcome.toPlainText)
    assert "Worst-case voltage: 2.5 V" in page.outcome.toPlainText()
    assert "Pulses: at most 2\n" in page.outcome.toPlainText()
    assert operator.received == []
    operator.type(page.steps.editor.form.editors["amplitude"], "3")
    assert page.outcome.toPlainText() == ""


def test_a_dry_run_needs_no_board_and_keeps_the_limits_under_start(operator):
    operator.type(operator.board.form.editors["limits"].editors["voltage"], "2")
    page = operator.window.plan
    page.text.setPlainText('cells = "all"\n[[step]]\nprotocol = "pulse"\namplitude = 3')
    operator.press("F6")
    operator.until(page.outcome.toPlainText)
    assert "above the limit of 2 V" in page.outcome.toPlainText()


def test_steps_cannot_overwrite_a_text_that_is_half_typed(operator):
    page = operator.window.plan
    page.text.setPlainText('[[step]]\nprotocol = "read')
    assert not page.steps.isEnabled()
    assert "Unterminated string" in page.outcome.toPlainText()
    page.text.setPlainText('[[step]]\nprotocol = "read"')
    assert page.steps.isEnabled()
    assert page.steps.list.item(0).text() == "1. read"


def test_conditions_are_offered_whatever_the_letter_case_of_a_protocol(operator):
    page = operator.window.plan
    page.text.setPlainText('[[step]]\nprotocol = "Classify"\n[[step]]\nprotocol = "read"')
    page.steps.list.setCurrentRow(1)
    assert page.steps.editor.where.itemText(1) == '"classify.verdict" = "switching"'
