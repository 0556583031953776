"""The engines: `mininet` on real packets, `sim` in virtual time."""
