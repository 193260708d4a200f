"""Keeps text in a CSV file from being run as a formula by a spreadsheet."""

# The guard itself is among them, so that it can always be taken off again.
_SIGNS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def guarded(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(_SIGNS) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].lstrip(" ").startswith(_SIGNS) else text
