"""Makes the collective calls on the damaged files of files.py: mpiexec -n 2 python fuzz/ranks.py

Each call must return on all ranks, or raise the same NeurographError on all. The first hang or crash ends the
run, since a rank cannot be replaced; the last case that was named is then the cause.
"""

import argparse
import faulthandler
import random
import resource
import shutil
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import files
import uses
from mpi4py import MPI
from samples import SAMPLES

import neurograph as ng

WORLD = MPI.COMM_WORLD


def network(path, attempt, dice, comm):
    options = uses.options(path)
    if (net := attempt(ng.open, path, comm, **options)) is not None:
        with net:
            for projection in net.projections.values():
                attempt(projection.scatter)
                attempt(projection.degrees)
            attempt(ng.partition.degrees, net)
    step = dice.choice([".h5", ".syn2", ".sonata", "append", "index"])
    if step.startswith("."):
        attempt(ng.convert, path, path.with_name(f"out{step}"), comm=comm, allow_rounding=True, **options)
    else:
        attempt(*((ng.index, path, comm) if step == "index" else (uses.append, path, net, comm)))
    attempt(ng.validate, path, comm, **options)


USES = {"network": network, "partition": uses.partition, "matrix": uses.matrix}
# Making the new journal takes a fork.
NAMES = [name for name, (use, _) in SAMPLES.items() if use in USES and name != "journal-new"]


def use(name, path):
    """What went wrong, and whether any call was refused."""
    faults, errors = [], []

    def attempt(work, *arguments, **options):
        result = None
        try:
            result = work(*arguments, **options)
            outcome = repr(result.problems) if isinstance(result, ng.Report) and not result else ""
        except ng.NeurographError as error:
            outcome = f"{type(error).__name__}: {error}"
        except Exception:
            outcome = traceback.format_exc()
        outcomes = WORLD.allgather(outcome)
        if len(set(outcomes)) > 1 or outcome.startswith("Traceback"):
            faults.append(f"{work.__name__}: " + "\n  but ".join(dict.fromkeys(outcomes)))
        errors.append(any(outcomes))
        return None if errors[-1] and not isinstance(result, ng.Report) else result

    USES[SAMPLES[name][0]](path, attempt, random.Random(path.parent.name), WORLD)
    return faults, errors[0] or errors[-1]


def make(name, number, root, firsts):
    """On rank 0: the damaged file, or None."""
    if name not in firsts:
        (root / name).mkdir()
        firsts[name] = SAMPLES[name][1](root / name)
    folder = shutil.copytree(root / name, root / f"{name}-{number}")
    try:
        files.damage(folder, firsts[name], random.Random(f"{name}:{number}"))
    except Exception:  # HDF5 refuses to make some absurd things.
        return None
    return folder / firsts[name]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"samples or single cases; by default {', '.join(NAMES)}")
    parser.add_argument("--rounds", type=int, default=1, help="cases for each sample")
    parser.add_argument("--seed", type=int, default=0, help="the number of the first case")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_FSIZE, (files.ROOM, files.ROOM))  # A fault must not fill the disk.
    chosen, counts, firsts = [case.partition(":")[::2] for case in args.cases or NAMES], Counter(), {}
    say = (lambda text: print(text, flush=True)) if WORLD.rank == 0 else lambda text: None
    with tempfile.TemporaryDirectory() as scratch:
        for turn in range(args.seed, args.seed + args.rounds):
            for name, number in ((name, number or turn) for name, number in chosen):
                say(f"{name}:{number}")
                faulthandler.dump_traceback_later(files.WALL_SECONDS, exit=True)
                path = WORLD.bcast(make(name, number, Path(scratch), firsts) if WORLD.rank == 0 else None)
                faults, refused = use(name, path) if path else ([], False)
                counts[
                    "not made" if not path else "fault" if faults else "refused" if refused else "read"
                ] += 1
                for fault in faults:
                    say(f"  [fault] {fault}")
                if path and WORLD.rank == 0:
                    shutil.rmtree(path.parent)
    say(f"{WORLD.size} ranks, {counts.total()} cases: {dict(sorted(counts.items()))}")
    return "fault" in counts


if __name__ == "__main__":
    sys.exit(main())
