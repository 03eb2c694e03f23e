"""Print the benchmark table in Markdown: ``python run.py [NAME ...]`` runs all or some parts."""

import sys

import commands
import covariates
import dampening
import driver
import earlier
import elections
import groups
import incomplete
import kernels
import leaderboards
import processes
import reading

from epldist._cluster.tuning import tuned

PARTS = (
    kernels.against_the_draw,
    kernels.against_choix,
    kernels.growth,
    kernels.through_check,
    kernels.all_tests,
    kernels.profile,
    kernels.counting,
    incomplete.partial_against_choix,
    incomplete.partial_fits,
    elections.whole_checks,
    elections.rejections,
    earlier.no_slower,
    earlier.short_tops,
    earlier.four_groups,
    earlier.forward_groups,
    earlier.comparisons,
    earlier.factors_against_groups,
    earlier.groups_on_tops,
    earlier.mixture_checks,
    dampening.dampened_costs,
    covariates.against_xlogit,
    leaderboards.million_pairs,
    commands.whole_commands,
    groups.choosing_groups,
    kernels.posterior_rate,
    processes.two_workers,
    processes.worker_memory,
    processes.freed_memory,
    processes.start_up,
    driver.capacity,
    driver.flatness,
    reading.large_files,
)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(f"choose from {', '.join(parts)}")
    print("| work | measured | target | met |\n| --- | --- | --- | --- |")
    with tuned():  # one BLAS thread, for every contestant alike
        for name in sys.argv[1:] or parts:
            for row in parts[name]():
                met = {None: "", True: "yes", False: "**no**"}[row.met]
                print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)
