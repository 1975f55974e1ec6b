"""Users' text on a terminal."""

import re


def printable(text: str) -> str:
    """With control characters spelled out, so that a label cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], text)
