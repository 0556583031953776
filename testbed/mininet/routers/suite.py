"""What FRR and BIRD have in common."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from routebed.basics.errors import InputError
from routebed.controllers.routers.configuration import Configuration
from routebed.controllers.routers.parameters import DaemonParameters
from routebed.testbed.mininet.sandbox.daemons import Daemons, listens
from routebed.testbed.mininet.sandbox.programs import Version
from routebed.testbed.mininet.switches.linux import LinuxRouter

_PATIENCE_S = 60


class Suite(ABC):
    """The daemons of one router. `names` are those that `Daemons` knows them by."""

    title: ClassVar[str]
    program: ClassVar[str]
    package: ClassVar[str]
    """Debian's."""
    oldest: ClassVar[Version]
    router_bytes: ClassVar[int]
    """Memory to allow for the daemons of one router."""

    def __init__(
        self, router: LinuxRouter, daemons: Daemons, configuration: Configuration, params: DaemonParameters
    ) -> None:
        self.router, self.daemons, self.configuration, self.params = router, daemons, configuration, params
        self.names: list[str] = []

    @abstractmethod
    def start(self) -> None:
        """Return once the daemons have their configuration. Raises InputError if they reject it."""

    @abstractmethod
    def ask(self, daemon: str, command: str) -> str:
        """A daemon's answer, as its own shell would show it. Raises OSError if it does not listen."""

    def stop(self) -> None:
        """End the daemons without a word, so that the kernel keeps their routes."""
        while self.names:
            self.daemons.stop(self.names.pop(0))

    def _launch(self, daemon: str, arguments: list[str]) -> None:
        self.names.append(name := f"{self.router.name}-{daemon}")
        self.daemons.start(name, self.router.wrap(arguments), inside=self.router.pid)

    def _await(self, path: Path) -> None:
        self.daemons.wait_for(lambda: listens(path), f"{self.title} on {self.router.name}")

    def _rejection(self, line: int | None, words: str) -> InputError:
        return InputError(
            f"{self.configuration.place(line)}: {self.title} on {self.router.name} rejects this, and says"
            f' "{" ".join(words.split())}"; correct the configuration'
        )

    @staticmethod
    def _converse(path: Path, requests: list[str], is_whole: Callable[[bytes], object]) -> str:
        """The answer to the last of the requests."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_PATIENCE_S)
            connection.connect(str(path))
            for request in requests:
                connection.sendall(request.encode())
                answer = b""
                while not is_whole(answer):
                    if not (more := connection.recv(1 << 16)):
                        raise ConnectionResetError
                    answer += more
        return answer.decode(errors="replace")
