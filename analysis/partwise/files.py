"""Where the workbook's files live, and how outputs are written."""

import uuid
from pathlib import Path

from partwise.errors import PartwiseError


def bundled_workbook() -> Path:
    """The folder with our notebooks/ and data/: the checkout, or the copy in the wheel."""
    package = Path(__file__).parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent.parent


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write beside the target and rename, so that no reader ever sees half a file."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content.encode() if isinstance(content, str) else content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise PartwiseError(
            f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to."
        ) from error
