"""What an underlying may be called."""

MAX_NAME_LENGTH = 64
"""Part of the public interface. It keeps keys and labels short, and is three times an OCC option symbol."""


def name_fault(name: str) -> str | None:
    """Why a name cannot be used in keys, labels and logs; None if it can."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        return f"an underlying's name must have 1 to {MAX_NAME_LENGTH} characters, not {len(name)}"
    if not name.isprintable() or name != name.strip():
        return "an underlying's name must be printable, with no space at either end"
    if "{" in name or "}" in name:
        return "an underlying's name cannot hold a brace, which delimits it in Redis keys"
    return None
