"""`python -m tests.faults.soak --kills N`: the fault test, for as many kills as asked.

Each kill is followed by another fault half of the time. It exits with 1 if a guarantee is broken
or the server logged an error.
"""

import argparse
import json
import sys
import tempfile
from collections import Counter
from pathlib import Path
from random import Random

from tests.faults import scenario

_OTHER_FAULTS = [
    *2 * [scenario.drop_connections, scenario.lose_replies, scenario.resume_during_compaction],
    scenario.stall_watcher,
    scenario.terminate,
]


def schedule(kills, random):
    while kills > 0:
        twice = kills > 1 and random.random() < 0.1
        kills -= 1 + twice
        yield scenario.kill_while_recovering if twice else scenario.kill
        if random.random() < 0.5:
            yield random.choice(_OTHER_FAULTS)


def main():
    parser = argparse.ArgumentParser("python -m tests.faults.soak", description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    faults = list(schedule(arguments.kills, Random(arguments.seed)))
    done = Counter()

    def report(fault):
        done[fault.__name__] += 1
        print(f"{done.total()}/{len(faults)} {fault.__name__}", file=sys.stderr, flush=True)

    with tempfile.TemporaryDirectory() as folder, scenario.single_node(Path(folder)) as node:
        histories = scenario.run_faults([node], faults, arguments.seed, report)
        errors = node.errors()
    violations = scenario.violations(histories)
    outcome = {"kills": arguments.kills, "faults": done, "seen": scenario.coverage(histories)}
    print(json.dumps(outcome | {"server errors": errors, "violations": violations}, indent=2))
    sys.exit(bool(violations or errors))


if __name__ == "__main__":
    main()
