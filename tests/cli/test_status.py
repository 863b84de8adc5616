import io
import sys

import pytest

from pglearn_datasets.cli.printing import notify
from pglearn_datasets.progress import as_command, listener, status


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_status_line_makes_way_for_messages_and_stays_out_of_logs(monkeypatch, is_terminal):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    monkeypatch.setattr(stream, "isatty", lambda: is_terminal)
    for name in ("TERM", "WT_SESSION"):
        monkeypatch.setenv(name, "xterm")
    status("No command runs")
    with as_command(json=True):
        status("Reading")
        notify("A message.")
        assert (listener() is not None) == is_terminal
    shown = "|Starting...\r|Reading...\r|A message.\n|Reading...\r|" if is_terminal else "A message.\n"
    assert stream.getvalue().replace("\x1b[K", "|") == shown
