"""The command line's flags."""

import argparse
import re
from typing import Any, NoReturn

from .._errors import InputError, printable
from .._version import __version__

_EXAMPLES = """examples:
  epldist read survey.xlsx --to clean.csv
  epldist compare survey.csv --report survey.html
  epldist standings games.csv --covariates 'C(slot)'
  epldist fit votes.soi --incomplete top --json
  epldist check survey.csv --groups auto --members members.csv
  epldist fit tasks.csv --person id --factors 1 --members scores.csv
  epldist run power.toml --store power.zarr
  epldist summary power.zarr
  epldist kubernetes power.toml --image IMAGE --store s3://bucket/power.zarr | kubectl apply -f -
  epldist simulate epl --rho 1,5,2,4,3 --rankings 300 --output sample.csv

exit status: 0 whatever the verdict, 1 if work was left undone, 2 for bad input"""
_BASE = "measure coefficients against this item (default: the one compared most often)"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1,0,1 is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{printable(message)}; see '{self.prog} --help'")


def _numbers(text: str) -> list[float]:
    try:
        return [int(part) if part.strip().isdigit() else float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers with commas between, got '{text}'"
        ) from None


def _order(text: str) -> str | list[float]:
    return text if text in ("forward", "backward", "top_or_bottom") else _numbers(text)


def _groups(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number or auto, got '{text}'")
    return text if text == "auto" else int(text)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="text, xlsx, JSON, PrefLib, BLT, ABIF, cvotes, Parquet, Stata, SPSS, R; - for stdin",
    )
    add = parser.add_argument_group(
        "reading the file (needed only where it is ambiguous)"
    ).add_argument
    add(
        "--format",
        choices=["ranks", "orderings", "long", "transposed", "slots", "pairs", "best_worst"],
        help=(
            "ranks: one column an item; orderings: items listed best first; long: "
            "one row for each ranker and item; transposed: one column a ranker; slots: the "
            "items shown, then their ranks; pairs: two contestants a row; best_worst: the items "
            "shown, then the best and the worst"
        ),
    )
    add(
        "--incomplete",
        choices=["error", "top", "subset", "drop"],
        default="error",
        help=(
            "what partial or tied rows mean. top: items not listed lie below the rest (ballots); "
            "subset: only those listed took part (races); drop: leave such rows out"
        ),
    )
    add("--exclude", metavar="LIST", help="items to leave out; the others close the gaps")
    add(
        "--columns",
        metavar="LIST",
        help=(
            "a question, or columns: a,b,c or 3-7 or first:last; for long, ranker,item,rank; for "
            "pairs, winner,loser or a,b,outcome or a,b,rank_a,rank_b; for best_worst, "
            "items,best,worst"
        ),
    )
    add("--counts", metavar="COLUMN", help="the column that says how many gave each row")
    add(
        "--zero",
        choices=["first", "missing"],
        help="whether 0 is the first number or a missing value",
    )
    add("--best", choices=["lowest", "highest"], help="which number is the best rank")
    add("--missing", metavar="LIST", help="further markers for no answer")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the table of an R file")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, . or , which settles a number such as 1,200",
    )


def _add_cluster(parser: argparse.ArgumentParser) -> None:
    add = (
        parser.add_argument_group("where to compute (the numbers are the same everywhere)")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add(
        "--workers",
        type=int,
        metavar="W",
        help="start W local worker processes (default for long work: one a core)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="use a running Dask scheduler (default: $DASK_SCHEDULER_ADDRESS)",
    )


def _add_model(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    add(
        "--rho",
        type=_order,
        metavar="ORDER",
        help="hold the order fixed: forward (plain Plackett-Luce), backward, or such as 3,1,2",
    )
    add(
        "--dampening",
        choices=["steady", "free"],
        help="let choices grow more, or less, random from stage to stage: by one ratio, or freely",
    )
    add(
        "--groups",
        type=_groups,
        metavar="G|auto",
        help="fit G groups of rankers, each with its own EPL; auto chooses their number",
    )
    add(
        "--factors",
        type=int,
        default=0,
        metavar="D",
        help="let rankers differ along a continuum, of 1 or 2 dimensions",
    )
    add(
        "--members",
        metavar="FILE.csv",
        help="write each row's chance of each group or, with --factors, its scores",
    )
    add(
        "--uncertainty",
        type=int,
        metavar="B",
        help=(
            "also bootstrap the whole fit and test plain Plackett-Luce against it, "
            f"with B resamples each (default: {default})"
        ),
    )


def _add_analysis(parser: argparse.ArgumentParser, base: str = _BASE) -> None:
    add = parser.add_argument
    add(
        "--seed",
        type=int,
        metavar="S",
        help="seed of bootstraps and chains (default: drawn and shown); the fit needs none",
    )
    add("--details", action="store_true", help="print all the figures, and not one screen")
    add("--json", action="store_true", help="print one JSON object")
    add("--store", metavar="URL", help="save the result to a Zarr folder, .zip or URL")
    add("--overwrite", action="store_true", help="let --store and --members replace earlier ones")
    add("--report", metavar="FILE.html", help="write a self-contained page with plots")
    add = parser.add_argument_group("covariates, weights and clusters").add_argument
    add(
        "--covariates",
        metavar="FORMULA",
        help="explain the rankings by other columns, such as 'price + age + C(sex)'",
    )
    add("--item-table", metavar="FILE", help="further covariates, with one row an item")
    add(
        "--base",
        metavar="ITEM",
        help=base,
    )
    add("--survey-weights", metavar="COLUMN", help="the column of each ranker's weight")
    add(
        "--cluster-by",
        metavar="COLUMN",
        help="the column that says which rankings may be alike, as those from one place are",
    )
    add(
        "--person",
        metavar="COLUMN",
        help="the column that says which rankings come from one person, who has one group or score",
    )
    add(
        "--membership",
        metavar="FORMULA",
        help="let the chance of each group depend on the rankers' columns, such as 'age + C(sex)'",
    )
    add(
        "--drop-missing",
        action="store_true",
        help="leave out rankings that lack a value in any of these columns",
    )
    _add_reading(parser)


def _add_kubernetes(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY.toml", help="the study file; your modules travel with it")
    add("--image", required=True, help="an image that has epldist, such as REGISTRY/epldist:TAG")
    add(
        "--store",
        required=True,
        metavar="URL",
        help="a URL such as s3://bucket/power.zarr, or a path in --volume",
    )
    add("--secret", metavar="NAME", help="a Secret of environment variables, for the runner only")
    add(
        "--volume",
        metavar="CLAIM[:SIZE]",
        help="write to this PersistentVolumeClaim; with a size such as 1Gi, also create it",
    )
    add("--name", help="runs of one name are stopped together (default: from the store)")
    add("--namespace", metavar="NAME", help="default: that of kubectl")
    add("--workers", type=int, default=20, metavar="W", help="number of workers (default: 20)")
    add(
        "--cpu",
        default="1",
        metavar="CORES",
        help="for each worker, such as 2 or 500m (default: 1)",
    )
    add("--memory", default="2Gi", metavar="SIZE", help="for each worker (default: 2Gi)")
    add("--deadline", default="4h", metavar="TIME", help="stop after this long (default: 4h)")
    add(
        "--keep",
        default="1m",
        metavar="TIME",
        help=(
            "how long a finished run and its log stay; until then, the same manifests start "
            "nothing (default: 1m)"
        ),
    )


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(
        prog="epldist",
        description="Fit and check the Extended Plackett-Luce (EPL) ranking model.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"epldist {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")

    read = command("read", "show how a file is understood, and fit nothing")
    read.add_argument("--to", metavar="FILE", help="write a clean .csv, .soc, .soi, .toc or .toi")
    read.add_argument("--overwrite", action="store_true", help="let --to replace a file")
    read.add_argument("--json", action="store_true", help="print one JSON object")
    _add_reading(read)

    fit = command(
        "fit", "estimate the order in which positions were filled, and each item's support"
    )
    _add_model(fit, "0")
    _add_analysis(fit)
    _add_cluster(fit)
    add = fit.add_argument_group("the posterior (--rho may also be top_or_bottom)").add_argument
    add("--bayes", action="store_true", help="sample the posterior, in place of maximum likelihood")
    add("--draws", type=int, metavar="D", help="draws from each chain (default: 1000)")
    add("--chains", type=int, metavar="C", help="number of chains (default: 4)")
    add("--prior", type=float, help="the support's Dirichlet parameter (default: 1)")

    check = command("check", "fit the model and test whether it fits, by a parametric bootstrap")
    check.add_argument(
        "--tests",
        metavar="LIST",
        help=(
            "any of t_min,top,paired,marginal,iia (the default), sharpness, heterogeneity, "
            "paired_upper, iia_upper and module:function; all means the first seven"
        ),
    )
    check.add_argument(
        "--resamples",
        type=int,
        default=1000,
        metavar="B",
        help="bootstrap replicates (default: 1000)",
    )
    check.add_argument(
        "--refit",
        choices=["none", "support", "full", "posterior"],
        default="support",
        help=(
            "what each replicate re-estimates (default: support; full is best for small samples; "
            "posterior gives posterior predictive p-values)"
        ),
    )
    _add_model(check, "200 with --report, else 0")
    _add_analysis(check)
    _add_cluster(check)

    compare = command(
        "compare", "rank the explanations (orders, dampening, groups, factors), and test the leader"
    )
    add = compare.add_argument
    add("--groups", type=int, default=4, metavar="G", help="the most groups to try (default: 4)")
    add("--factors", type=int, default=2, metavar="D", help="the most factors to try (default: 2)")
    add(
        "--folds",
        type=int,
        default=0,
        metavar="F",
        help="also score each model on F held-out parts",
    )
    add(
        "--resamples",
        type=int,
        default=1000,
        metavar="B",
        help="replicates of the leader's check; 0 skips it (default: 1000)",
    )
    _add_analysis(compare)
    _add_cluster(compare)

    standings = command("standings", "say who is best, and how sure that is")
    add = standings.add_argument
    add(
        "--rho",
        choices=["forward", "backward"],
        default="forward",
        help="whether positions are filled from the best or from the worst (default: forward)",
    )
    add("--no-shrink", action="store_true", help="give the strengths of maximum likelihood")
    add("--level", type=float, default=0.95, help="of the intervals of ranks (default: 0.95)")
    _add_analysis(standings, base="set each item against this one (default: against the average)")

    run = command("run", "run a simulation study; the same command resumes or extends it")
    run.add_argument("study", metavar="STUDY.toml", help="the study file")
    run.add_argument(
        "--store",
        required=True,
        metavar="URL",
        help="a Zarr folder, or a URL such as s3://bucket/power.zarr",
    )
    run.add_argument(
        "--retries",
        type=int,
        default=0,
        metavar="R",
        help="resume up to R times after a lost cluster or failing storage (default: 0)",
    )
    _add_cluster(run)

    _add_kubernetes(command("kubernetes", "print the manifests that run a study on Kubernetes"))

    summary = command("summary", "summarise a stored check or study, finished or not")
    summary.add_argument("store", metavar="URL", help="a folder, .zip or URL")
    summary.add_argument(
        "--level",
        type=float,
        default=0.05,
        help="level of a study's tests; intervals from se have 1 less this (default: 0.05)",
    )
    summary.add_argument(
        "--reference",
        metavar="METHOD",
        help="the method that the others are compared with (default: the first)",
    )
    summary.add_argument("--to", metavar="FILE", help="write a study's table as .csv, .md or .tex")
    summary.add_argument("--overwrite", action="store_true", help="let --to replace a file")
    summary.add_argument("--details", action="store_true", help="print all of a fit's figures")
    summary.add_argument("--json", action="store_true", help="print one JSON object")
    summary.add_argument(
        "--report", metavar="FILE.html", help="write a self-contained page with plots"
    )

    add = command(
        "simulate", "write a sample from a model; parameters left out are drawn and shown"
    ).add_argument
    add(
        "model",
        metavar="MODEL",
        help=(
            "epl, dampened, mallows_kendall, mallows_cayley, mallows_hamming, thurstone, "
            "two_groups or factors"
        ),
    )
    add("--items", type=int, metavar="K", help="number of items (default: from the parameters)")
    add("--rankings", type=int, required=True, metavar="N", help="number of rankings")
    add("--rho", type=_order, metavar="LIST", help="epl: the position filled at each stage")
    add("--support", type=_numbers, metavar="LIST", help="epl: a positive weight for each item")
    add(
        "--dampening",
        type=float,
        metavar="D",
        help="dampened: last sharpness over first (default: 0.3)",
    )
    add("--centre", type=_numbers, metavar="LIST", help="Mallows: the central ordering, best first")
    add("--theta", type=float, help="Mallows: probability falls as exp(-theta * distance)")
    add("--means", type=_numbers, metavar="LIST", help="thurstone: the mean score of each item")
    add("--variance", type=float, help="thurstone: the variance of the scores (default: 1)")
    add("--share", type=float, help="two_groups: the first group's share (default: 0.5)")
    add("--spread", type=float, help="two_groups: the s.d. of the log-supports (default: 0.35)")
    add("--factors", type=int, metavar="D", help="factors: their number (default: 1)")
    add("--loading-sd", type=float, help="factors: the s.d. of the loadings (default: 1)")
    add("--seed", type=int, metavar="S", help="default: drawn and shown")
    add("--output", "-o", metavar="FILE", help="the CSV file to create (default: standard output)")
    add("--overwrite", action="store_true", help="let --output replace a file")
    return parser
