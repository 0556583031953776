"""NREI's probe as a run packs it. `probe_layout.py` has the same bytes for scapy, which is too slow here."""

from struct import Struct

REQUEST, REPLY = 1, 2
PROBE = Struct("!BQQQ")
"""Kind, number, time sent and time received. Times are nanoseconds since the start of the run."""
