"""`--help` speaks the user's language, and its examples are commands that parse."""

import re
import shlex

import pytest
import typer

from atsm.cli.app import run
from atsm.cli.help import describe
from atsm.flows.commands.app import build

ROOT = typer.main.get_command(build())
COMMANDS = {"": ROOT, **ROOT.commands}
LONGEST_LIST = 12


def shown(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        run(build(), [*arguments, "--help"])
    assert end.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_every_flag_and_no_python_type(name, capsys):
    text, command = shown(capsys, *name.split()), COMMANDS[name]
    assert not re.search(r"<\w.*>|\b(None|True|False|PosixPath)\b", text)
    assert "\nExamples:\n  atsm " in text
    flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-"}
    assert {*flags, "--help"} <= set(re.findall(r"-[\w-]+", text))
    assert [each.name for each in command.params if not each.help] == []
    assert not name or max(map(len, describe(command).sections.values())) <= LONGEST_LIST


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_parse(name):
    examples = describe(COMMANDS[name]).examples
    assert examples
    for example in examples:
        program, called, *arguments = shlex.split(example)
        assert program == "atsm" and name in ("", called)
        ROOT.commands[called].make_context(called, arguments)


def test_help_has_required_options_defaults_and_groups(capsys):
    text = " ".join(shown(capsys, "backtest").split())
    assert text.startswith("Usage: atsm backtest PANEL --model MODEL [OPTIONS]")
    assert "--horizons LIST How many dates of the panel ahead. [default: 1,6,12]" in text
    assert text.index("Options:") < text.index("Estimation:") < text.index("--estimator NAME")


def test_the_list_of_commands_leaves_out_the_one_that_dvc_calls(capsys):
    listed = set(re.findall(r"^  (\w+)  ", shown(capsys), re.MULTILINE))
    assert listed == ROOT.commands.keys() - {"stage"}
