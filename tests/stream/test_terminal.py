import io
import sys

from motifwatch.printing import printable
from motifwatch.stream import terminal
from motifwatch.stream.terminal import progress


def test_printable_escapes_what_a_terminal_would_obey_and_nothing_else():
    assert printable("Zoë [b]\x1b[2J\n\x9b\u202e\ud800") == r"Zoë [b]\x1b[2J\n\x9b\u202e\ud800"


def test_a_log_gets_a_line_of_progress_only_now_and_then(monkeypatch, capsys):
    with progress("Reading", 4) as advance:
        advance(1)
        monkeypatch.setattr(terminal, "_LOG_EVERY_S", 0)
        advance(1)
    assert capsys.readouterr().err == "Reading: 50%\n"


def test_a_terminal_gets_a_bar_and_results_still_go_to_standard_output(capsys, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    with progress("Reading [red]", 4) as advance:
        advance(2)
        print("a result")
    assert "Reading [red]" in screen.getvalue() and "50%" in screen.getvalue()
    assert capsys.readouterr().out == "a result\n"
