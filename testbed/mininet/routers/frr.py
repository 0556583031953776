"""FRR: zebra, which writes the kernel's routes, and a daemon for each protocol."""

import re
from pathlib import Path

from routebed.testbed.mininet.routers.suite import Suite

_PROGRAMS = Path("/usr/lib/frr")
_DAEMONS = {
    "staticd": r"ip(v6)? route",
    "bfdd": r".*\bbfd",
    "ospfd": r"router ospf|ip ospf",
    "ospf6d": r"router ospf6|ipv6 ospf6",
    "isisd": r"router isis|ip(v6)? router isis",
    "fabricd": r"router openfabric",
    "ripd": r"router rip",
    "ripngd": r"router ripng",
    "bgpd": r"router bgp",
    "babeld": r"router babel",
    "eigrpd": r"router eigrp",
    "pimd": r"router pim|ip pim|ip igmp",
    "pbrd": r"pbr-map",
    "ldpd": r"mpls ldp",
    "vrrpd": r"vrrp",
}
"""For each daemon, the start of the lines that need it. vtysh drops those of one that does not run."""
_FAULT = re.compile(r"^line (?P<line>\d+): (?P<words>.*)", re.MULTILINE)
_FAILURE = re.compile(r"^% .*\bfailed\b", re.MULTILINE | re.IGNORECASE)
"""vtysh ends with the status 0 after some of these."""
_PROGRESS, _ECHO = re.compile(r"^\[\d+\|\w+\] .*", re.MULTILINE), re.compile(r"^\S+# .*", re.MULTILINE)
_END_OF_ANSWER = re.compile(rb"\0\0\0.\Z", re.DOTALL)


class Frr(Suite):
    title, program, package, oldest, router_bytes = "FRR", str(_PROGRAMS / "zebra"), "frr", (8, 4), 30 << 20

    def start(self) -> None:
        router, text = self.router, self.configuration.text
        (router.folder / "etc/frr/frr.conf").write_text(text)
        (router.folder / "etc/frr/vtysh.conf").write_text(
            f"service integrated-vtysh-config\nhostname {router.name}\n"
        )
        if (_PROGRAMS / "mgmtd").exists():  # From FRR 9, some daemons are configured through it.
            self._start_daemon("mgmtd")
        # isisd has no setting of its own for the number of paths.
        self._start_daemon("zebra", *([] if getattr(self.params, "ecmp", True) else ["--ecmp", "1"]))
        for name, start in _DAEMONS.items():
            if re.search(rf"^[ \t]*(?![ \t!#])({start})\b", text, re.MULTILINE):
                self._start_daemon(name)
        self._load()

    def ask(self, daemon: str, command: str) -> str:
        return self._tell(daemon, command)

    def _tell(self, daemon: str, *commands: str) -> str:
        requests = [f"{command}\0" for command in ("enable", *commands)]
        return self._converse(self._vty(daemon), requests, _END_OF_ANSWER.search)[:-4]

    def _vty(self, daemon: str) -> Path:
        return self.router.folder / f"run/frr/{daemon}.vty"

    def _start_daemon(self, name: str, *options: str) -> None:
        # An ordinary user's sandbox has no user but root.
        common = "--user root --group root --vty_port 0 --log stdout --log-level warnings --limit-fds 2048"
        self._launch(name, [str(_PROGRAMS / name), *common.split(), *options])
        self._await(self._vty(name))
        # A daemon takes the machine's name, and FRR 8's vtysh does not pass another on.
        self._tell(name, "configure terminal", f"hostname {self.router.name}")

    def _load(self) -> None:
        done = self.router.run(["vtysh", "--inputfile", "/etc/frr/frr.conf"])
        if not (done.returncode or _FAILURE.search(done.stdout)):
            return
        self.daemons.check()
        said = _PROGRESS.sub("", done.stdout)
        if fault := _FAULT.search(said):
            raise self._rejection(int(fault["line"]), said[: fault.start()].strip() or fault["words"])
        raise self._rejection(self._find_fault(), said)

    def _find_fault(self) -> int | None:
        """Some faults come without a line. Typed in one by one, the commands show which it was."""
        lines = enumerate(self.configuration.text.split("\n"), 1)
        commands = {number: line for number, line in lines if line.strip()[:1] not in ("", "!", "#")}
        typed = [f"--command={command}" for command in ("configure terminal", *commands.values())]
        answers = _ECHO.split(self.router.run(["vtysh", "--echo", *typed]).stdout)[2:]
        return next(
            (number for number, answer in zip(commands, answers, strict=False) if "%" in answer), None
        )
