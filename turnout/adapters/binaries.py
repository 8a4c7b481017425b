"""Where an agent CLI's program is. Routing, calling and `doctor` must all find the same one."""

import os
import shutil


def find_binary(command: str, search_path: str | None) -> str | None:
    return shutil.which(os.path.expanduser(command), path=search_path or os.defpath)
