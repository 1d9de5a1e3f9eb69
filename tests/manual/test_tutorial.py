"""The tutorial, step by step, with the `rt6c` that is installed beside this Python."""

import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from matplotlib.image import imread

from tests.manual.pages import TUTORIAL, free_ports, moved, snippets
from tests.operations.monitoring import get
from tests.support.command import assert_refused, rt6c_command
from tests.support.live import PATIENCE_S

STAYS_RUNNING = {"replay": "Listening on", "run": "publishing"}


@pytest.mark.timeout(400)
def test_the_tutorial_runs_as_written(tmp_path):
    folder, ports, running = tmp_path, free_ports(), []

    def run(words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = stack.enter_context(subprocess.Popen(words, cwd=folder, **pipes))
        stack.callback(process.kill)
        if ready := STAYS_RUNNING.get(words[1]):
            assert any(ready in line for line in process.stdout)
            running.append(process)
            return ""
        output = process.communicate(timeout=3 * PATIENCE_S)[0]
        assert process.returncode == 0 and "warning" not in output.lower(), output
        return output

    with ExitStack() as stack:
        for step in snippets(TUTORIAL, "sh", "python"):
            output = run([sys.executable, "-c", moved(step.code, ports)]) if step.language == "python" else ""
            for line in step.code.splitlines() if step.language == "sh" else ():
                program, *arguments = shlex.split(moved(line, ports))
                if program == "cd":
                    folder /= arguments[0]
                    (folder / "rt6c.toml").write_text(moved((folder / "rt6c.toml").read_text(), ports))
                else:
                    arguments += ["--bind", f"127.0.0.1:{ports['18000']}"] if arguments[0] == "replay" else []
                    output += run([Path(sys.executable).with_name(program), *arguments])
            step.check(output)
        assert get(f"http://127.0.0.1:{ports['8556']}/", "/health") == (200, "ok\n")
        for process in reversed(running):
            process.send_signal(signal.SIGINT)
        assert [process.wait(PATIENCE_S) for process in running] == [0, 0]
    assert imread(folder / "displacement.png").std() > 0
    assert (folder / "report.html").read_text().count('<div class="scroll"><img') == 6


def test_saving_the_demo_again_never_replaces_a_changed_file(tmp_path):
    assert [rt6c_command("demo", "--save", tmp_path / "a" / "b").exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "rt6c.toml").write_text("# mine\n")
    assert_refused(rt6c_command("demo", "--save", tmp_path), "rt6c.toml exists", "another folder")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "rt6c.toml"]
    assert (tmp_path / "rt6c.toml").read_text() == "# mine\n"
    assert_refused(rt6c_command("demo", "--save", tmp_path / "rt6c.toml"), "cannot save in")
    assert_refused(rt6c_command("demo", "--save", tmp_path, "--web"), "leave out --web")
