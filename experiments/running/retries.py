"""Which degraded points are measured again, and on what clock. Only fidelity decides, never a result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from routebed.testbed.scenario import Scenario

MOST_RETRIES = 2
_SLOWDOWN = 2


def due_again(point: dict[str, Any], retries: int) -> bool:
    return point["status"] == "degraded" and 0 < len(point["attempts"]) <= retries


def slowed(scenario: Scenario, attempts: list[dict[str, Any]]) -> Scenario:
    """The point's scenario, on a clock that is slower for each attempt in which the machine fell behind."""
    if scenario.keeps_real_time:
        return scenario
    behind = sum(attempt["behind"] for attempt in attempts)
    return replace(scenario, time_scale=scenario.time_scale * _SLOWDOWN**behind)
