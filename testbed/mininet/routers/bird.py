"""BIRD: one daemon for all protocols."""

import re

from routebed.testbed.mininet.routers.suite import Suite

_FILE = "/etc/bird/bird.conf"
_FAULT = re.compile(rf"{_FILE}:(\d+):\d+ (.*)")
_END_OF_ANSWER = re.compile(rb"\n\d{4} .*\n\Z")
_CODE = re.compile(r"^(\d{4}[ -]| )", re.MULTILINE)


class Bird(Suite):
    title, program, package, oldest, router_bytes = "BIRD", "bird", "bird2", (2, 0), 5 << 20

    def start(self) -> None:
        (self.router.folder / "etc/bird/bird.conf").write_text(self.configuration.text)
        done = self.router.run([self.program, "-p", "-c", _FILE])
        if done.returncode:
            fault = _FAULT.search(done.stdout)
            raise self._rejection(*((int(fault[1]), fault[2]) if fault else (None, done.stdout)))
        # With -d it stays in the foreground, and logs to its output instead of the machine's syslog.
        self._launch("bird", [self.program, "-d", "-c", _FILE, "-s", "/run/bird/bird.ctl"])
        self._await(self.router.folder / "run/bird/bird.ctl")

    def ask(self, daemon: str, command: str) -> str:
        path = self.router.folder / "run/bird/bird.ctl"
        answer = self._converse(path, [f"{command}\n"], _END_OF_ANSWER.search)
        return _CODE.sub("", answer.partition("\n")[2])  # The first line greets.
