"""Ctrl-C at random moments, sent from another process, over every entry point that computes.

A worker repeats one call until the signal comes, at a moment that is uniform over the length of a
call. The interrupt is lost if nothing is raised. Each round ends with a whole call, which must give
what it gave before, with the BLAS limit and the signal's handler as they were.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from common import print_header, print_row
from threadpoolctl import ThreadpoolController

sys.path.insert(0, str(Path(__file__).parents[1]))
from runtime.entry_points import entry_points

RAISED = "KeyboardInterrupt"
PATIENCE = 60  # seconds


def run_until_interrupted(call, pipe, sent):
    try:
        pipe.send("started")
        while not sent.value:
            call()
        time.sleep(0.05)  # the signal is sent, but the system may not have delivered it yet
    except KeyboardInterrupt:
        return RAISED
    except Exception as error:
        return type(error).__name__
    return "lost"


def worker(pipe, sent, only):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    warnings.simplefilter("ignore")
    calls, answers, seconds = entry_points(), {}, {}
    for name in only or calls:
        answers[name] = calls[name]()
        start = time.perf_counter()
        calls[name]()
        seconds[name] = time.perf_counter() - start
    blas = ThreadpoolController().select(user_api="blas")
    blas.limit(limits=2)
    before = blas.info(), signal.getsignal(signal.SIGINT)
    pipe.send(seconds)

    while name := pipe.recv():
        pipe.send((run_until_interrupted(calls[name], pipe, sent), time.monotonic()))
        is_intact = (blas.info(), signal.getsignal(signal.SIGINT)) == before
        pipe.send(is_intact and np.allclose(calls[name](), answers[name]))


class Worker:
    def __init__(self, only):
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.sent = context.RawValue("b")
        self.process = context.Process(target=worker, args=(far_end, self.sent, only), daemon=True)
        self.process.start()
        far_end.close()
        self.seconds = self.pipe.recv()

    def receive(self):
        if not self.pipe.poll(PATIENCE):
            raise TimeoutError
        return self.pipe.recv()

    def interrupt(self, name, share):
        """What came of one Ctrl-C, and how many seconds after it."""
        self.sent.value = 0
        self.pipe.send(name)
        self.receive()
        time.sleep(share * self.seconds[name])
        start = time.monotonic()
        os.kill(self.process.pid, signal.SIGINT)
        self.sent.value = 1
        outcome, end = self.receive()
        return outcome if self.receive() else f"{outcome}, and damage", end - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tries", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="ENTRY_POINT")
    arguments = parser.parse_args()

    child = Worker(arguments.only)
    names, outcomes, delays = list(child.seconds), defaultdict(Counter), defaultdict(list)
    for number, share in enumerate(np.random.default_rng(arguments.seed).random(arguments.tries)):
        name = names[number % len(names)]
        try:
            outcome, delay = child.interrupt(name, share)
            delays[name].append(delay)
        except (EOFError, ConnectionError, TimeoutError) as error:
            outcome = "hang" if isinstance(error, TimeoutError) else "crash"
            child.process.join(5)
            if child.process.exitcode == 1:
                raise  # an error of Python's outside the interrupted call, which the worker printed
            child.process.kill()
            child = Worker(arguments.only)
        outcomes[name][outcome] += 1
    child.pipe.send(None)

    outcomes["All"] = sum(outcomes.values(), Counter())
    delays["All"] = [delay for some in delays.values() for delay in some]
    print_header("Entry point", "Tries", RAISED, "Median wait, ms", "Longest, ms", "Otherwise")
    for name, counts in outcomes.items():
        waits = 1000 * np.quantile(delays[name] or [np.nan], [0.5, 1])
        others = ", ".join(f"{kind}: {n}" for kind, n in counts.items() if kind != RAISED)
        print_row(name, counts.total(), counts[RAISED], *waits.round(1), others)
    return outcomes["All"][RAISED] != arguments.tries


if __name__ == "__main__":
    sys.exit(main())
