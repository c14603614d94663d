"""Usage: hack/benchmark placement|simulator|operator|scheduler|chaos|differential [SECTION...]"""

import importlib
import sys

SUITES = ("placement", "simulator", "operator", "scheduler", "chaos", "differential")


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] not in SUITES:
        print(__doc__, file=sys.stderr)
        return 2
    sections = {each.__name__: each for each in importlib.import_module(f"hack.bench.{arguments[0]}").SECTIONS}
    if unknown := set(arguments[1:]) - set(sections):
        print(f"no section {min(unknown)}; choose from {', '.join(sections)}", file=sys.stderr)
        return 2
    for name in arguments[1:] or sections:
        print(f"## {name}\n", flush=True)
        sections[name]()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
