"""Does `atsm scenarios` stay under 1 GB for 100,000 paths x 120 months x 12 maturities?

    python -m benchmarks.scenarios

The command runs as a process of its own, on a simulated three-factor CIR fit, and also measures a
portfolio's risk and an issuance mix. It needs 1.2 GB of temporary disk space.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

import atsm

PATHS, STEPS, LIMIT = 100_000, 120, 1e9
MATURITIES = "1m,3m,6m,1y,2y,3y,4y,5y,7y,10y,20y,30y"


def main() -> None:
    params = atsm.get_model("cir3").example() | {"h": 0.0005}
    with tempfile.TemporaryDirectory() as name:
        fit, bonds, output = (Path(name) / file for file in ("fit.json", "bonds.csv", "paths.parquet"))
        atsm.fit(atsm.simulate_panel("cir3", params), "cir3", at=params).save(fit)
        bonds.write_text("face,coupon,maturity\n" + "".join(f"100,0.04,{years}y\n" for years in range(1, 31)))
        command = [Path(sys.executable).with_name("atsm"), "scenarios", fit, "-o", output]
        command += ["--paths", PATHS, "--steps", STEPS, "--maturities", MATURITIES]
        command += ["--portfolio", bonds, "--horizons", "1,12", "--issuance", "3m=0.3,2y=0.3,10y=0.4"]
        subprocess.run([str(part) for part in command], check=True, stdout=subprocess.DEVNULL)
        rows, size = pq.read_metadata(output).num_rows, output.stat().st_size
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{rows:,} rows, {size / 1e9:.2f} GB on disk, {usage.ru_utime + usage.ru_stime:.0f} CPU seconds, "
        f"peak memory {peak / 1e6:.0f} MB (limit {LIMIT / 1e6:.0f})"
    )
    sys.exit(peak >= LIMIT or rows != PATHS * (STEPS + 1))


if __name__ == "__main__":
    main()
