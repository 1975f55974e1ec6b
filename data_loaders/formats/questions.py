"""What a file leaves open, and the settings that a user is told to give."""

import json
import re
from typing import Any

from bmc import shell
from bmc.errors import InputError


class OpenQuestionError(InputError):
    """Reading can go on if the `likelier` settings are assumed, to find any other questions."""

    def __init__(self, message: str, **likelier: Any) -> None:
        super().__init__(message)
        self.likelier = likelier


def setting(key: str, value: Any) -> str:
    """As it is typed in a shell."""
    bare = isinstance(value, str) and value.isascii() and value.isidentifier()
    text = value if bare else json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    if shell.ON_WINDOWS and not re.search(r"['\\]", text):
        text = text.replace('"', "'")  # its shells differ on a double quote within another
    return shell.quote(f"data.{key}={text}")


def plain(value: float) -> int | float:
    """A number as a setting or a message shows it."""
    return int(value) if value == round(value) and abs(value) < 1e15 else float(value)
