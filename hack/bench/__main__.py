"""Usage: hack/benchmark placement|simulator|operator|scheduler|chaos|differential|requests|probe|evidence|audit
[SECTION...]"""

import importlib
import sys

from hack.controlplane.build import binaries
from hack.rig import isolation

SUITES = (
    "placement",
    "simulator",
    "operator",
    "scheduler",
    "chaos",
    "differential",
    "requests",
    "probe",
    "evidence",
    "audit",
)


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in SUITES:
        print(__doc__, file=sys.stderr)
        return 2
    suite = importlib.import_module(f"hack.bench.{arguments[0]}")
    sections = {each.__name__: each for each in suite.SECTIONS}
    if unknown := set(arguments[1:]) - set(sections):
        print(f"no section {min(unknown)}; choose from {', '.join(sections)}", file=sys.stderr)
        return 2
    for name in arguments[1:] or sections:
        if getattr(suite, "NEEDS_THE_RIG", False) and not isolation.is_inside():
            if problem := isolation.missing():
                sys.exit(problem)
            binaries()  # While there is still a network to build them with.
            if status := isolation.run([sys.executable, "-m", "hack.bench", arguments[0], name]).returncode:
                return status
            continue
        print(f"## {name}\n", flush=True)
        sections[name]()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
