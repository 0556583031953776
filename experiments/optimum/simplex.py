"""Finds the best shares exactly, with HiGHS."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import highspy
import numpy as np
from scipy import sparse

from routebed.basics.errors import RunError
from routebed.experiments.optimum.choices import Choices
from routebed.experiments.optimum.paths import Floats, Routing

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_SIGNAL_CHECK_S = 0.05
_WORK_PER_ENTRY = 5
"""What one iteration spends for each matrix entry, in the unit of a gradient step's work."""


def solve_exactly(choices: Choices, spend: Callable[[float], bool]) -> tuple[Routing, Floats] | None:
    """The best routing and each constraint's price, or None if `spend` says to stop first."""
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    solver.passModel(_model(choices))
    _run(solver, lambda iterations: spend(iterations * _WORK_PER_ENTRY * choices.effects.nnz))
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInterrupt:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise RunError(f"the optimum could not be found: HiGHS says {solver.modelStatusToString(status)!r}")
    solution = solver.getSolution()
    prices = -np.array(solution.row_dual[: len(choices.room)])
    return choices.routed(np.array(solution.col_value[:-1])), np.maximum(0, prices)


def _run(solver: highspy.Highs, on_step: Callable[[int], bool]) -> None:
    """Solve until done, or until `on_step` says to stop. That is told the iterations since its last call.

    HiGHS gets a thread of its own. On the main one it would keep Ctrl-C waiting, or swallow it in a callback.
    """
    stopping, counted = False, 0

    def check(event: highspy.HighsCallbackEvent) -> None:
        nonlocal counted
        before, counted = counted, event.data_out.simplex_iteration_count
        event.interrupt(stopping or on_step(max(counted - before, 1)))

    solver.cbSimplexInterrupt.subscribe(check)
    with ThreadPoolExecutor(1) as thread:
        try:
            solving = thread.submit(solver.run)
            while not solving.done():
                wait([solving], _SIGNAL_CHECK_S)
            solving.result()
        finally:
            stopping = True


def _model(choices: Choices) -> highspy.HighsLp:
    """Columns: the free shares, then the level. Rows: the constraints, then each demand's sum."""
    level = sparse.csr_matrix(-choices.levelled[:, None])
    demands, rows = np.unique(choices.demands, return_inverse=True)
    zeros, ones = np.zeros(len(rows)), np.ones(len(demands))
    sums = sparse.csr_matrix((zeros + 1, (rows, np.arange(len(rows)))), (len(demands), len(rows)))
    matrix = sparse.bmat([[choices.effects.T, level], [sums, None]], format="csc")
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.append(zeros, 1)
    model.col_lower_ = np.append(zeros, -np.inf)
    model.col_upper_ = np.append(zeros + 1, np.inf)
    model.row_lower_ = np.append(np.full(len(choices.room), -np.inf), ones)
    model.row_upper_ = np.append(choices.room, ones)
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    return model
