import json
import os
import re
import subprocess
import sys
from pathlib import Path

import backfit as bf

PACKAGE = Path(bf.__file__).parent


def test_every_limit_is_refused_before_memory_is_taken():
    command = [sys.executable, Path(__file__).with_name("limits.py")]
    alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    answers = json.loads(subprocess.check_output(command, env=alone, timeout=300))
    assert {name: text for name, text in answers.items() if text != "refused"} == {}
    untried = {"_storage.archive._MOST_TEXT"}  # A fit that passes it is itself above the cap.
    assert stated_limits() - set(answers) == untried, "Add a request to limits.py."


def stated_limits():
    """The constants that an error message quotes, or that bound a setting."""
    found = set()
    for path in PACKAGE.rglob("*.py"):
        text, module = path.read_text(), ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        uses = re.findall(r"raise ValueError\((?s:.*?)\)\n|check_(?:count|number)\(.*", text)
        names = set(re.findall(r"\b_?MOST_\w+", " ".join(uses)))
        found |= {f"{module}.{n}" for n in names if re.search(rf"(?m)^(\w+, )*{n}\b.* = ", text)}
    return found
