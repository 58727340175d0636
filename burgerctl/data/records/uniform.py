"""Names that `brief` and `sampling` still import. They go as soon as those use `Records`."""

from typing import Any

NumberTable: Any = None
can_follow: Any = None
