"""The rules for a protocol's timeouts, which hold for our models and for the real daemons alike."""


def check_dead_interval(hello_s: float, dead_s: float) -> None:
    if dead_s <= hello_s:
        raise ValueError("neighbours would be given up between two hellos; make dead longer than hello")


def check_route_timeout(interval_s: float, timeout_s: float) -> None:
    if timeout_s < 2 * interval_s:
        raise ValueError("routes would lapse between two tables; make timeout at least twice the interval")
