"""Commands as this machine's shell takes them, for hints that can be pasted."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable

ON_WINDOWS = os.name == "nt"


def quote(word: object) -> str:
    """On Windows in double quotes, which both cmd and PowerShell understand."""
    text = str(word)
    if not ON_WINDOWS:
        return shlex.quote(text)
    if re.fullmatch(r"[\w=.:/\\+-]+", text):
        return text
    return '"' + subprocess.list2cmdline([f" {text}"])[2:]  # the space makes it quote


def join(words: Iterable[str]) -> str:
    return " ".join(map(quote, words))
