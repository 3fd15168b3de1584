"""The wall time of the 10,000-sample study of Hong and Braatz, for both controllers."""

import argparse
import json
import subprocess
import sys
import time

from benchmarks.sizes import parse_sizes
from controller_service.studies.parallel import cores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", default="10000")
    samples = parse_sizes(parser, samples="4").samples
    command = ["study", "micro-oxygen", "--compare", "micro-oxygen-pi", "--samples", samples, "--json"]
    began = time.perf_counter()
    result = json.loads(subprocess.check_output([sys.executable, "-m", "controller_service", *command]))
    print(f"{result['samples']} samples on {cores()} cores: {time.perf_counter() - began:.0f} s")
    for each in (result, result["compare"]):
        print(f"{each['config']}: {each['mean']:.5f} ± {each['sd']:.5f}, {each['failed']} failed")
    print(
        f"variance lower by {result['variance_reduction']:.3f}, 95 % interval {result['variance_reduction_interval']}"
    )


if __name__ == "__main__":
    main()
