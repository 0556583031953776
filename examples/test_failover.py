"""Fails a link under a running ping. Run it with `sudo .venv/bin/pytest examples/test_failover.py`."""

import time

import routebed


def test_lfa_repairs_a_failure_within_a_second():
    with routebed.emulate("ring:3", algorithm="lfa") as net:
        ping = net.start_ping("h1", "h2")
        time.sleep(0.5)
        net.link("s1", "s2").down()
        time.sleep(2)
        result = ping.stop()
    assert result.outage_s < 1
    assert result.rtts_s[-1] > 0.004  # It goes round by s3 now: 2 ms each way.
