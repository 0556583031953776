"""The splits of a whole network as one array, for a controller that changes them all at every step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from routebed.controllers.api import Choice, Route

Options = tuple[Choice | Route, ...]


@dataclass(frozen=True, eq=False)
class Menu:
    """For each node and destination, the choices or routes among which its packets may be split."""

    options: dict[tuple[int, int], Options]


class Splits(NamedTuple):
    menu: Menu
    weights: Any
    """A numpy array of floats, with one for each of the menu's options in their order."""

    def entries(self) -> Iterator[tuple[int, int, Options]]:
        """Each node and destination with its weighted options, or with none if all their weights are 0.

        An option of weight 0 is listed too, so that a route keeps its labels while it is not in use.
        """
        left = iter(self.weights.tolist())
        for (node, destination), options in self.menu.options.items():
            weights = list(islice(left, len(options)))
            weighted = (replace(each, weight=weight) for each, weight in zip(options, weights, strict=True))
            yield node, destination, tuple(weighted) if any(weights) else ()
