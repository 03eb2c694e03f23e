"""Long work shows itself, and says what shortens it."""

import time

import pytest

import epldist
from epldist import _progress
from epldist._analyses import ladder
from epldist._progress import Progress


def test_work_shows_while_no_unit_ends_and_long_work_names_its_remedy(monkeypatch, capsys):
    def shown(total, settled):
        monkeypatch.setattr(_progress, "_SETTLED_SECONDS", settled)
        seen = ""
        with Progress(total, "things", True, "Use --fewer.") as bar:
            bar.advance(3)
            while "elapsed" not in seen:
                time.sleep(0.05)
                seen += capsys.readouterr().err
        return seen + capsys.readouterr().err

    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    assert "3 things, 00:00 elapsed" in shown(None, 0)
    assert "hours. Use --fewer." in shown(10**6, 0)
    assert "Use --fewer." not in shown(10**6, 1000), "start-up is no forecast"


@pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
def test_an_interrupted_choice_of_groups_prints_the_table_so_far(monkeypatch, cli, tmp_path):
    def until_three(fewer, *arguments, add=ladder.add_a_group):
        if fewer.model.layout.n_groups == 2:
            raise KeyboardInterrupt
        return add(fewer, *arguments)

    monkeypatch.setattr(ladder, "add_a_group", until_three)
    flags = "--items", 4, "--rankings", 900, "--spread", 2, "--seed", 1
    cli("simulate", "two_groups", *flags, "-o", file := tmp_path / "s.csv")
    status, out, err = cli("check", file, "--groups", "auto", "--rho", "forward")
    assert (status, "interrupted" in err) == (1, True)
    assert f"{epldist.fit_mixture(epldist.read_rankings(file), 2, 'forward').loglik:.2f}" in out
