"""One line of the benchmarks' table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """Ours beside a peer's, or beside a limit. The target bounds `ours / theirs` from below or above.

    A figure with no target is only reported.
    """

    measure: str
    unit: str
    ours: float
    peer: str
    theirs: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.ratio if self.at_most is None else self.at_most)

    def cells(self) -> list[str]:
        def amount(value: float) -> str:
            return f"{value:,.0f} {self.unit}" if value >= 100 else f"{value:.3g} {self.unit}"

        bounds = {"at least": self.at_least, "at most": self.at_most}
        target = ", ".join(f"{side} {bound:.3g}" for side, bound in bounds.items() if bound is not None)
        peer = f"{self.peer}: {amount(self.theirs)}"
        return [
            self.measure,
            amount(self.ours),
            peer,
            f"{self.ratio:.3g}",
            target or "none",
            ("met" if self.met else "MISSED") if target else "",
        ]
