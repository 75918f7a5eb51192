"""Runs a script in bash, which hands chosen programs back to Python.

So quotes, globs, variables and pipes are bash's own, and yet no command pays for starting Python. The script finds
no program but those that it is given, so a page cannot use a new one unnoticed.
"""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

# A call goes out as fields that end in NUL: its words, its folder and its environment. A line comes back at its end.
_PRELUDE = """\
set -e
hand_over() {{
    local name environment=()
    for name in $(compgen -e); do environment+=("$name=${{!name}}"); done
    printf '%s\\0' $# "$@" "$PWD" ${{#environment[@]}} "${{environment[@]}}" >&{calls}
    read -r name <&{answers}
    printf %s "$(<{output})"
    [ ! -s {output} ] || echo
}}
"""


@dataclass(frozen=True)
class Call:
    words: list[str]
    folder: Path
    environment: dict[str, str]


def run_script(script, folder, scratch, answer, *, handed_over, tools):
    """Run `script` in `folder`, and return what it printed.

    `answer(call)` does the work of the programs `handed_over`, and returns their output. `tools` are run as they are.
    """
    programs, output, log = scratch / "bin", scratch / "output", scratch / "log"
    programs.mkdir()
    for found in filter(None, map(shutil.which, tools)):
        (programs / Path(found).name).symlink_to(found)
    (read_calls, calls), (answers, write_answers) = os.pipe(), os.pipe()
    prelude = _PRELUDE.format(calls=calls, answers=answers, output=shlex.quote(str(output)))
    prelude += "".join(f'{name}() {{ hand_over {name} "$@"; }}\n' for name in handed_over)
    # Calls come one at a time. What a page puts in the background, `answer` leaves running.
    script = re.sub(r"(?m) &( +#.*)?$", "", script)
    with log.open("w") as printed:
        shell = subprocess.Popen(
            [shutil.which("bash"), "-c", prelude + script],
            cwd=folder,
            env={"PATH": str(programs), "HOME": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=printed,
            pass_fds=(calls, answers),
        )
    os.close(calls)
    os.close(answers)
    with shell, open(read_calls, "rb") as incoming, open(write_answers, "wb", buffering=0) as outgoing:
        for call in _calls(incoming):
            output.write_text(answer(call) or "", "utf-8")
            outgoing.write(b"\n")
    assert shell.returncode == 0, f"The shell stopped with status {shell.returncode}:\n{log.read_text('utf-8')[-2000:]}"
    return log.read_text("utf-8")


def _calls(stream):
    fields = _fields(stream)
    for count in fields:
        words, folder = [next(fields) for _ in range(int(count))], Path(next(fields))
        pairs = [next(fields).split("=", 1) for _ in range(int(next(fields)))]
        yield Call(
            words, folder, {name: value for name, value in pairs if name not in ("PATH", "PWD", "OLDPWD", "SHLVL", "_")}
        )


def _fields(stream):
    rest = b""
    while more := stream.read1():
        *fields, rest = (rest + more).split(b"\0")
        yield from map(os.fsdecode, fields)
