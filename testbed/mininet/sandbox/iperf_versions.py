"""What the installed iperf3 can do."""

from routebed.testbed.mininet.sandbox.programs import show_version, version_of

OLDEST = (3, 9)
_TIMES_OUT = (3, 10)
_FIRST_SPINNING, _FIRST_MENDED = (3, 16), (3, 18)
_DAY_MS = 86_400_000


def pacing_fault() -> str:
    """Why iperf3 cannot be trusted to send at a set rate, or nothing."""
    version = version_of("iperf3")
    if version < OLDEST:
        return f"iperf3 {show_version(version)} is untried"
    if _FIRST_SPINNING <= version < _FIRST_MENDED:
        return f"iperf3 {show_version(version)} takes a whole core to pace a flow"
    return ""


def patience_options() -> list[str]:
    """The options that keep a server from giving up on a flow of which nothing arrives."""
    return ["--rcv-timeout", str(_DAY_MS)] if version_of("iperf3") >= _TIMES_OUT else []
