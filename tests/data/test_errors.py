"""Advice is given in flags or in arguments, and users' text stays as it is."""

import pickle
import re

import pytest

from epldist import InputError, Rankings, read_rankings
from epldist._cli.arguments import build_parser
from epldist._errors import listed, printable, shown

TEXTS = [
    "--final.csv",
    "--overwrite",
    "--incomplete top",
    "my --format.csv",
    "Bob's --best one",
    "a (--decimal ,)",
]


@pytest.mark.parametrize(
    ("advice", "in_python"),
    [
        ("add --overwrite", "add overwrite=True"),
        ("use --drop-missing.", "use drop_missing=True."),
        ("use --incomplete top or drop", 'use incomplete="top" or drop'),
        ("with --columns 2-4,7 it", 'with columns="2-4,7" it'),
        ("no answer --missing=-1", 'no answer missing="-1"'),
        ("the number (--items)", "the number (n_items=)"),
        ("with --decimal . or --decimal ,", 'with decimal="." or decimal=","'),
        ("with --decimal ',' or --decimal=.", 'with decimal="," or decimal="."'),
        ("drop --decimal, or --sheet.", "drop decimal=, or sheet=."),
    ],
)
def test_flags_become_arguments(advice, in_python):
    assert str(InputError(advice)) == in_python


def test_every_flag_of_the_command_line_is_known():
    (commands,) = build_parser()._subparsers._group_actions
    usage = " ".join(command.format_usage() for command in commands.choices.values())
    flags = set(re.findall(r"--[a-z-]+", usage))
    assert "--overwrite" in flags
    assert [flag for flag in flags if "--" in str(InputError(f"see {flag}"))] == []


@pytest.mark.parametrize("text", TEXTS)
def test_users_text_stays_in_a_message_and_in_one_that_wraps_it(text):
    inner = InputError(f"has {shown(text)}, {listed([text])} in {printable(text)}; add --overwrite")
    outer = pickle.loads(pickle.dumps(InputError(f"in {printable(text)}: {inner.args[0]}")))
    cause = f"in {text}: has '{text}', {text} in {text}"
    assert str(outer) == f"{cause}; add overwrite=True"
    assert printable(outer.args[0]) == f"{cause}; add --overwrite"


@pytest.mark.parametrize("name", TEXTS)
def test_a_files_name_stays(name, tmp_path, monkeypatch, refused):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("Tea,Milk,Cola\n1,2,3\n2,1,3\n3,1,2\n1,,\n")
    with pytest.raises(InputError) as caught:
        read_rankings(name)
    assert str(caught.value).startswith(f"{name}: ")
    assert 'With incomplete="top"' in str(caught.value)
    line = refused("read", "--", name)
    assert line.startswith(f"epldist: error: {name}: ")
    assert "With --incomplete top" in line


def test_an_item_named_as_a_flag_stays(tmp_path, cli):
    (file := tmp_path / "ranks.csv").write_text("a,--overwrite,c\n1,2,3\n1,2,\n2,1,\n1,,\n")
    with pytest.raises(InputError) as caught:
        read_rankings(file)
    assert "--overwrite" in str(caught.value)
    assert "overwrite=" not in str(caught.value)
    data = read_rankings(file, incomplete="top")
    assert "a > --overwrite > c" in " ".join(data.notes)
    assert "a > --overwrite > c" in repr(data)
    for flags in ([], ["--json"]):
        out = cli("read", file, "--incomplete", "top", *flags)[1]
        assert "a > --overwrite > c" in out
    with pytest.raises(InputError, match="row 1 is 1, --overwrite, 3;"):
        Rankings.from_ranks([[1, "--overwrite", 3]])
