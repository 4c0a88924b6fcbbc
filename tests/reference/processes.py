"""Fresh interpreters."""

import os
import subprocess
import sys


def run(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True, timeout=120)
