"""Times betapoint and its peers in turns, so that both meet the same machine."""

import math
import statistics
import threading
import time

from rich import box
from rich.console import Console
from rich.table import Table

console = Console(width=120, markup=False, highlight=False)


def race(contenders, rounds=9, least=0.05):
    """Seconds for one call of each function in a mapping: the best of several turns.

    A turn lasts at least `least` seconds. The first call, which may compile or import, is not
    counted unless it is too slow to repeat.
    """
    best = {name: _seconds(function, 1) for name, function in contenders.items()}
    patient = [name for name in contenders if best[name] < 20]
    best |= {name: _seconds(contenders[name], 1) for name in patient}
    repeats = {name: math.ceil(least / best[name]) for name in patient}
    for turn in range(rounds):
        for name in patient:
            if turn == 0 or best[name] < 2:
                best[name] = min(best[name], _seconds(contenders[name], repeats[name]))
    return best


def _seconds(function, repeats):
    start = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - start) / repeats


def back_to_back(jobs, turns):
    """Each turn's seconds for one call of each job, given as (function, calls in a turn).

    With turns about equally long, their ratios hold even while the machine's speed drifts.
    """
    for function, _ in jobs:
        function()
    return [[_seconds(*job) for job in jobs] for _ in range(turns)]


def two_threads(title, job, turns=21):
    """How much quicker `job(threads=2)` is, beside what two unrelated jobs at once gain.

    The second is the most that the machine gives. Each is the median of turns taken back to back.
    """

    def unrelated():
        other = threading.Thread(target=job, args=(1,))
        other.start()
        job(1)
        other.join()

    times = back_to_back([(lambda: job(2), 1), (lambda: job(1), 1), (unrelated, 1)], turns)
    gain = statistics.median(one / two for two, one, _ in times)
    most = statistics.median(2 * one / both for _, one, both in times)
    rows = [(f"{gain:.2f}x", f"{most:.2f}x", verdict(gain, 1.8))]
    show(title, ("two threads", "two unrelated runs", "target"), rows)


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def show(title, header, rows):
    table = Table(*header, title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=90)
    for row in rows:
        table.add_row(*map(str, row))
    console.print(table)


def verdict(ratio, target):
    return "" if target is None else f"{target:g}x {'met' if ratio >= target else 'MISSED'}"


def compare(title, ours, peers, targets=None, unit="call"):
    """Race and print. Each contender is (function, units of work in a call).

    A function returns its answer, which is printed so that a reader can see that all agree.
    """
    contenders = {"betapoint": ours} | peers
    answers = {}

    def keeping(name):
        return lambda: answers.__setitem__(name, contenders[name][0]())

    seconds = race({name: keeping(name) for name in contenders})
    each = {name: seconds[name] / contenders[name][1] for name in contenders}
    rows = [("betapoint", f"{answers['betapoint']:.6g}", duration(each["betapoint"]), "", "")]
    for name in peers:
        ratio = each[name] / each["betapoint"]
        target = verdict(ratio, (targets or {}).get(name))
        rows.append((name, f"{answers[name]:.6g}", duration(each[name]), f"{ratio:.1f}x", target))
    show(title, ("", "answer", f"time a {unit}", "ratio", "target"), rows)
