"""Measures how a TCP flow fills a bottleneck's queue, and delays a ping that shares it."""

import routebed

with routebed.emulate("dumbbell:2,rate=10Mbps,access=100Mbps,queue=50") as net:
    print(f"idle: {net.ping('h2', 'h4').rtt_s * 1e3:.1f} ms")
    ping = net.start_ping("h2", "h4", interval_s=0.1)
    flow = net.iperf("h1", "h3", seconds=3)
    print(f"beside {flow.throughput_bps / 1e6:.1f} Mbit/s of TCP: {ping.stop().rtt_s * 1e3:.1f} ms")
    print(f"the queue dropped {net.link('s1', 's2').counters().queue_drops} packets")
    print("fidelity:", *net.fidelity().reasons or ["ok"])
