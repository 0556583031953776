"""Finds an optical policy by its name, its entry point or its file."""

from typing import ClassVar

from routebed.controllers.optical.api import OpticalPolicy
from routebed.controllers.registry import Spec


class PolicySpec(Spec[type[OpticalPolicy]]):
    noun, bases = "optical policy", (OpticalPolicy,)
    built_in: ClassVar = {"fixed": "fixed:Fixed", "restore": "restore:Restore", "adapt": "adapt:Adapt"}
    package, group = f"{__package__}.policies", "routebed.policies"
