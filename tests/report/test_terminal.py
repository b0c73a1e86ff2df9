import pytest

from betapoint.report.terminal import Terminal
from betapoint.tables import Table


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize("name", ["g", "long_name_" * 12])
def test_a_wide_table_keeps_every_number_whole(capsys, monkeypatch, width, name):
    monkeypatch.setenv("COLUMNS", str(width))
    numbers = [f"-{k}.23456e-10{k}" for k in range(1, 10)] + ["1.234e-05 to 5.678e-05"]
    Terminal().table(Table("Wide", ("name", *"abcdefghij"), [(name, *numbers)]))
    shown = capsys.readouterr().out
    assert all(number in shown for number in numbers)
    assert max(map(len, shown.splitlines())) <= width


def test_text_is_never_markup(capsys):
    words = "[/bold] [red]x :smile:"
    terminal = Terminal()
    terminal.heading(words + "\x1b[2J")
    terminal.table(Table(words, (words, "b"), [(words, "1")]))
    shown = capsys.readouterr().out
    assert shown.count(words) == 4
    assert "\x1b[2J" not in shown
