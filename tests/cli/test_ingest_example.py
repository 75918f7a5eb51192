import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

PAGE = Path(__file__).resolve().parents[2] / "docs" / "worked-example.md"


@pytest.mark.slow
def test_the_worked_example_runs_and_gives_what_the_page_says(shared, tmp_path):
    for path in (shared / "data" / "abide").iterdir():
        shutil.copy(path, tmp_path)
    page, printed = PAGE.read_text("utf-8"), ""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL):
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed += done.stdout + done.stderr.replace(f"{tmp_path}/", "")
    for line in re.search(r"```text\n(.*?)```", page, re.DOTALL)[1].splitlines():
        assert line.removesuffix(", …") in printed
    selected = pd.read_csv(tmp_path / "selected.csv")
    (variant,) = set(selected.variant)
    assert f"planted: {variant}" in printed
    assert f"`{variant}`" in page
    assert f"finds {len(selected)} of" in page
