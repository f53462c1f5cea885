"""The time and peak memory of `himod eval` on long tables, and of reading them alone.

Command: ./run python benchmarks/tables.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# The work is done in children, since a child's peak memory starts from that of its parent.
PREPARE = """
import sys, himod_rbnics as hm
from himod_rbnics.cases import transport
problem = transport.Transport(transport.himod())
problem.offline(hm.ReducedBasis(20)).save("model.npz")
with open("in.csv", "w") as file:
    print("label", *problem.parameters, sep=",", file=file)
    for row, point in enumerate(problem.sample(int(sys.argv[1])).round(5).tolist()):
        print(f"run{row}", *point, sep=",", file=file)
"""
READ = """
from himod_rbnics.tables import Table
with Table("in.csv", ["nu", "bx", "by", "sigma"]) as table:
    for chunk in table:
        pass
"""
COMMANDS = {
    "read": ["-c", READ],
    "himod eval": ["-m", "himod_rbnics", "eval", "model.npz", "in.csv", "-o", "out.csv"],
}


def measure(arguments, folder):
    """The wall and processor time in seconds, and the peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


with tempfile.TemporaryDirectory() as folder:
    print(f"{'':12}{'rows':>10}{'wall, s':>10}{'CPU, s':>10}{'peak, MB':>10}")
    for rows in (100_000, 1_000_000):
        measure(["-c", PREPARE, str(rows)], folder)
        for name, arguments in COMMANDS.items():
            wall, processor, memory = measure(arguments, folder)
            print(f"{name:12}{rows:10,}{wall:10.1f}{processor:10.1f}{memory:10.0f}")
        with Path(folder, "out.csv").open() as written:
            assert sum(1 for _ in written) == rows + 1
