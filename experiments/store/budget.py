"""The time and memory that one query may take."""

import mmap
import os
import time

TIME_LIMIT_S = 30
MEMORY_LIMIT_BYTES = 512 << 20
_TIMES_THE_DATA = 4


class Budget:
    """Starts when made. The memory limit is higher for a large database, since sorting copies its rows.

    It watches the whole process, which also covers the rows that Python holds. SQLite's own heap limit would
    bind every other database of the user's program too.
    """

    def __init__(self, database_bytes: int) -> None:
        self._limit_bytes = max(MEMORY_LIMIT_BYTES, _TIMES_THE_DATA * database_bytes)
        self._statistics = os.open("/proc/self/statm", os.O_RDONLY)
        self._before_bytes = self._resident_bytes()
        self._deadline_s = time.process_time() + TIME_LIMIT_S
        self.complaint = ""
        """Which limit was passed, with the remedy."""

    def close(self) -> None:
        os.close(self._statistics)

    def spent(self) -> bool:
        if time.process_time() > self._deadline_s:
            self.complaint = f"the query ran for over {TIME_LIMIT_S} s; join on `point`, or on less"
        elif self._resident_bytes() - self._before_bytes > self._limit_bytes:
            self.complaint = (
                f"the query took over {self._limit_bytes >> 20} MB of memory; group its rows, and end any"
                " recursion with WHERE or LIMIT"
            )
        return bool(self.complaint)

    def _resident_bytes(self) -> int:
        return int(os.pread(self._statistics, 100, 0).split()[1]) * mmap.PAGESIZE
