import io

from koura.jobs.progress import PlainLines, show_progress


def test_plain_lines_are_occasional_and_give_the_time_left():
    stream, now = io.StringIO(), [0.0]
    report = PlainLines(stream, interval=10, clock=lambda: now[0])
    for now[0], done in [(0, 20), (5, 25), (10, 30), (15, 35), (80, 100)]:  # resumed at 20
        report("Sampling", done, 100)
    assert stream.getvalue() == "Sampling: 30 of 100, about 0:01:10 left\nSampling: done in 0:01:20\n"


def test_short_work_prints_nothing(capsys):
    with show_progress() as report:
        report("Fitting", 0, None)
        report("Fitting", 9, 9)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    stream = Terminal()
    with show_progress(stream) as report:
        report("Profile [M]", 3, 10)
    assert "Profile [M]" in stream.getvalue() and "3/10" in stream.getvalue()
    assert capsys.readouterr().out == ""
