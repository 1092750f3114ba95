"""Follows docs/tutorial.md in a folder that stands in for the checkout."""

import os
import re
from pathlib import Path

from results import ROOT, executable

TEXT = (ROOT / "docs/tutorial.md").read_text()
COMMANDS = re.findall(r"```sh\n(.*?)```", TEXT, re.S)


def script(folder, commands, text=TEXT):
    """Saves the tutorial's files, and returns a command line that runs `commands` beside them."""
    for name, content in re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", text, re.S):
        (folder / name).write_text(content)
    for name in ("scripts", "slurm"):
        (folder / name).symlink_to(ROOT / name)
    (folder / "bin").mkdir()
    (folder / "bin/xmesh").symlink_to(Path(executable()).resolve())
    path = f"{folder}/bin:/usr/bin:{os.environ['PATH']}"
    return ["env", "--chdir", folder, f"PATH={path}", "bash", "-ec", "".join(commands)]
