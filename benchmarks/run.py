"""Time, peak memory and true error of optfir and its peers, as one Markdown table.

    python benchmarks/run.py [WORD ...]

Words select the cases whose names hold them all. Every contender runs in a process of its own, with a
time-out, since peers can hang or crash.
"""

import json
import resource
import subprocess
import sys
import time
import warnings

from cases import CASES, measure

TIME_OUTS = {"pm-remez": 20, "scipy remez": 60}  # seconds
TIME_OUT = 600
BUDGET = 2.0  # seconds of repeats after the first run; a first run longer than this stands alone


def work(case, contender):
    """The best warm time, the process's peak memory, and the measured error."""
    from contenders import CONTENDERS

    warnings.simplefilter("ignore")
    times = []
    while not times or (times[0] < BUDGET and sum(times[1:]) < BUDGET and len(times) < 200):
        start = time.perf_counter()
        taps = CONTENDERS[contender](case)
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": min(times), "megabytes": peak, "error": measure(case, taps)}


def isolated(index, contender):
    """The result of `work` from a fresh process, or why there is none."""
    limit = TIME_OUTS.get(contender, TIME_OUT)
    command = [sys.executable, __file__, "--work", str(index), contender]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=False)
    except subprocess.TimeoutExpired:
        return f"no answer in {limit} s"
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "Error" in line]
        return f"fails: {errors[-1].split(':')[0].split('.')[-1]}" if errors else "crashes"
    return json.loads(done.stdout.splitlines()[-1])


def cells(result, own):
    if isinstance(result, str):
        return [result, "", "", ""]
    seconds, (error, *stopband) = result["seconds"], result["error"]
    ratio = "" if result is own or isinstance(own, str) else own["seconds"] / seconds
    if ratio:
        ratio = f"{ratio:.2f}" if ratio > 0.1 else f"1/{1 / ratio:.0f}"
    return [
        f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s",
        ratio,
        f"{result['megabytes']:.0f}",
        f"{error:.4g}" + "".join(f" (stopband × {excess:.3f})" for excess in stopband),
    ]


def main(words):
    print("| Problem | Designer | Time | optfir's time ÷ this | Peak MB | True error |\n" + "|---" * 6 + "|")
    for index, case in enumerate(CASES):
        if all(word in case.name for word in words):
            own = isolated(index, "optfir")
            print("| " + " | ".join([case.name, "**optfir**", *cells(own, own)]) + " |", flush=True)
            for peer in case.peers:
                print("| " + " | ".join(["", peer, *cells(isolated(index, peer), own)]) + " |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        print(json.dumps(work(CASES[int(sys.argv[2])], sys.argv[3])))
    else:
        main(sys.argv[1:])
