"""The commands that ask about the series in a file. Each checks its flags, reads, calls and reports."""

from typing import TYPE_CHECKING, Annotated, Any

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations
from hetcp_jax.cli.flags import (
    Columns,
    Counting,
    Gate,
    HolidaysFlag,
    Input,
    JointFlag,
    KnownDate,
    MinChangeFlag,
    NoFactorsFlag,
    Noise,
    Output,
    Search,
    SeasonFlag,
    TrendFlag,
    Tuning,
    factors_argument,
    least_change,
    model_flag,
    parse_season,
    parse_trend,
    refuse_beside,
    test_flag,
    with_groups,
)
from hetcp_jax.options import PROCESSES, QUESTIONS, check_count, check_probability, choose, question

if TYPE_CHECKING:
    import pandas as pd

    from hetcp_jax.cli.data import Selection

_SEASONS = ("quarter", "month", "weekday", "hour")

# Each season is a regressor, and the days of a year are the longest cycle in common use.
_MAX_SEASONS = 366
_OF_A_PANEL = ("alpha", "season", "trend")


def _read(
    source: Input,
    out: Output,
    columns: list[str] | None,
    reference: str | None = None,
    holidays: str | None = None,
) -> "pd.DataFrame":
    """A file that cannot be read is refused before JAX is loaded."""
    check_destinations(source, out, reference, holidays)
    from hetcp_jax.cli import data

    frame = data.read(source, columns, out.quiet, out.notes)
    if not out.no_cache:
        cache.enable()
    return frame


def _series(
    source: Input,
    out: Output,
    columns: list[str] | None,
    known: Noise,
    season: Any,
    counting: Counting,
    regressors: list[str] | None = None,
) -> tuple["Selection", Any]:
    """Those of the file, each with any `regressors`, and the library's argument `noise`."""
    counting.check(source)
    named = columns and columns + (regressors or [])
    frame = _read(
        source,
        out,
        named and named + [counting.weights] if counting.weights else named,
        known.reference,
        counting.holidays,
    )
    from hetcp_jax.cli import data

    weights, holidays = (
        data.weights_column(frame, named, counting.weights),
        data.holidays_argument(counting.holidays, source),
    )
    if regressors:
        explaining = data.covariates(frame.drop(columns=weights or []), columns, regressors)
        chosen = data.regressions(frame, explaining, source.transform, weights, holidays)
    else:
        chosen = data.choose_series(frame, source.transform, weights, holidays)
    return chosen, data.noise_argument(known, source, columns, season, out.quiet, weights)


@with_groups
def test(
    source: Input,
    counting: Counting,
    tuning: Tuning,
    known: Noise,
    date: KnownDate,
    gate: Gate,
    out: Output,
    column: Columns = None,
    of: Annotated[
        str, test_flag(metavar="WHAT", help="mean, variance, or ranks for a level with heavy tails.")
    ] = "mean",
    season: SeasonFlag = "auto",
    joint: JointFlag = False,
) -> None:
    """Test each series in a file for a change in its mean or variance, and date it; or at a known date."""
    of, periods = choose("--of", of, QUESTIONS), parse_season(season)
    known.refuse_independent("the U methods, such as -m HUCM, assume that")
    if joint:
        refuse_beside("--joint", tuning, known, date, counting, of=of, allowed=("alpha", "seed"))
    elif date.at is not None:
        refuse_beside("--at", tuning, of=of, allowed=("alpha", "adjust"))
        return _known_date(source, counting, tuning, known, date, gate, out, column, periods)
    if counting.weights is not None and of != "mean":
        raise ValueError(f"--weights are for the mean, and not for --of {of}; leave one out")
    chosen, noise = _series(source, out, column, known, periods, counting)
    from hetcp_jax.cli.answers import report
    from hetcp_jax.questions.testing import Arguments
    from hetcp_jax.runtime.progress import reporter

    if joint:
        found = hc.joint_test(chosen.series, tuning.alpha, season=periods, seed=tuning.seed)
        return report([found], chosen, source, gate, out)
    methods, results = tuning.methods, list[Any]()
    with reporter(out.progress) as advance:

        def progress(done: int, total: int) -> None:
            advance(len(results) * total + done, len(methods) * total)

        for method in methods:
            arguments = Arguments(
                method, periods, noise, progress=progress, **chosen.counting, **tuning.keywords(method)
            )
            results.append(question(of)._ask(chosen.argument, arguments))
    return report(results, chosen, source, gate, out, tuning.adjust)


def _known_date(
    source: Input,
    counting: Counting,
    tuning: Tuning,
    known: Noise,
    date: KnownDate,
    gate: Gate,
    out: Output,
    column: list[str] | None,
    season: Any,
) -> None:
    if date.shape == "both" and gate.direction != "both":
        raise ValueError("--shape both has two sizes, so --direction does not apply to it; leave one out")
    chosen, noise = _series(source, out, column, known, season, counting, date.regressor)
    from hetcp_jax.cli import answers, data

    if date.regressor and len(chosen.series) > 1 and (out.plot is not None or known.noise == "pooled"):
        flag = "--plot" if out.plot is not None else "--noise pooled"
        raise ValueError(
            f"with --regressor the {len(chosen.series):,} series are tested one by one; leave out {flag}"
        )
    model: dict[str, Any] = {
        "alpha": tuning.alpha,
        "season": season,
        "noise": noise,
        "progress": out.progress,
    } | chosen.counting

    def ask(y: Any, X: Any) -> list[Any]:
        at, own = data.known_date(str(date.at), y), dict(model)
        if X is not None:
            own["weights"] = chosen.weights.get(y.name)
        return [hc.intervention_test(y, at, X, date.trend, date.shape, **own)]

    results = answers.one_by_one(chosen, ask, out) if date.regressor else ask(chosen.argument, None)
    answers.report(results, chosen, source, gate, out, tuning.adjust)


@with_groups
def regress(
    source: Input,
    tuning: Tuning,
    out: Output,
    response: Annotated[
        list[str],
        model_flag("--response", "-y", "--column", metavar="NAME", help="What is explained; repeatable."),
    ],
    regressor: Annotated[
        list[str] | None,
        model_flag("--regressor", "-x", metavar="NAME", help="What explains it; repeatable."),
    ] = None,
    trend: Annotated[bool, model_flag("--trend", help="Add a linear trend, per time step.")] = False,
    seasonal: Annotated[
        str | None,
        model_flag(metavar="CYCLE", help=f"Add dummies by {', '.join(_SEASONS)}, or for so many steps."),
    ] = None,
    season: SeasonFlag = "auto",
    no_intercept: Annotated[bool, model_flag("--no-intercept", help="Add no intercept.")] = False,
    process: Annotated[
        str, model_flag(metavar="NAME", help="residuals sees the level move; scores also sees slopes.")
    ] = "residuals",
    segment: Annotated[
        bool, test_flag("--segment", help="Find all changes, and the coefficients of each regime.")
    ] = False,
    holidays: HolidaysFlag = None,
) -> None:
    """Test a linear regression for a change, and say which coefficients moved."""
    process, seasonal = choose("--process", process, PROCESSES), _checked_cycle(seasonal)
    if not (regressor or trend or seasonal):
        raise ValueError(
            "there is no regressor; give --regressor, --trend or --seasonal, or use `hetcp test`"
        )
    model: dict[str, Any] = {"intercept": not no_intercept, "season": parse_season(season)}
    if segment:
        refuse_beside("--segment", tuning, allowed=("alpha",))
    asked = [*response, *(regressor or ())]
    frame = _read(source, out, asked, holidays=holidays)
    if frame.shape[1] < len(asked):
        raise ValueError("a column is named twice among --response and --regressor; name each once")
    from hetcp_jax.cli import answers, data, design

    explaining, model["holidays"] = (
        list(frame.columns[len(response) :]),
        data.holidays_argument(holidays, source),
    )
    chosen, steps = (
        data.regressions(frame, explaining, source.transform, holidays=model["holidays"]),
        design.single_steps(frame[explaining]),
    )
    if out.plot is not None and len(chosen.names) > 1:
        raise ValueError(
            f"--plot draws one regression, and there are {len(chosen.names):,}; test one on its own"
        )

    def ask(y: "pd.Series", X: "pd.DataFrame") -> list[Any]:
        X = design.regressors(X, y.notna(), trend, seasonal, not no_intercept)
        if segment:
            return [hc.regression_segment(y, X, tuning.alpha, **model)]
        return [
            hc.regression_test(y, X, m, process=process, **model, **tuning.keywords(m))
            for m in tuning.methods
        ]

    def words(shown: Any, found: Any) -> list[str]:
        if segment:
            return ["\n\n".join(result._summary(result._findings(found.view)).text() for result in results)]
        return design.with_coefficients(shown, found, steps)

    results = answers.one_by_one(chosen, ask, out)
    answers.report(results, chosen, source, Gate(), out, tuning.adjust, words, steps.values())


def _checked_cycle(seasonal: str | None) -> str | None:
    if seasonal is None or (seasonal.isdecimal() and 2 <= int(seasonal) <= _MAX_SEASONS):
        return seasonal
    if seasonal.lower() not in _SEASONS:
        raise ValueError(
            f"--seasonal is {seasonal!r}; give {', '.join(_SEASONS)}, or a number from 2 to {_MAX_SEASONS}"
        )
    return seasonal.lower()


@with_groups
def segment(
    source: Input,
    counting: Counting,
    search: Search,
    known: Noise,
    gate: Gate,
    out: Output,
    column: Columns = None,
    joint: JointFlag = False,
) -> None:
    """Find all changes of level, slope and season in each series, beside its trend and outliers."""
    keywords = search.keywords()
    least = least_change(search.min_change, source.logs and keywords["of"] == "mean")
    if joint:
        refuse_beside("--joint", search, known, counting, of=keywords["of"], allowed=_OF_A_PANEL)
    chosen, noise = _series(source, out, column, known, keywords["season"], counting)
    from hetcp_jax.cli.answers import report

    if joint:
        found: Any = hc.joint_segment(chosen.series, **{name: keywords[name] for name in _OF_A_PANEL})
    else:
        keywords |= chosen.counting | {"transform": factors_argument(search.no_factors, source)}
        found = hc.segment(chosen.argument, noise=noise, min_change=least, progress=out.progress, **keywords)
    report([found], chosen, source, gate, out, search.adjust)


@with_groups
def monitor(
    source: Input,
    counting: Counting,
    known: Noise,
    gate: Gate,
    out: Output,
    history: Annotated[
        str, test_flag(metavar="N|TIME", help="The rows known to be in order: how many, or the last time.")
    ],
    column: Columns = None,
    horizon: Annotated[
        int | None,
        test_flag(metavar="N", help="The later values that --alpha covers.", show_default="5 x history"),
    ] = None,
    alpha: Annotated[
        float, test_flag(metavar="LEVEL", help="The chance of any false alarm within the horizon.")
    ] = 0.05,
    season: SeasonFlag = "auto",
    trend: TrendFlag = "auto",
    min_change: MinChangeFlag = None,
    no_factors: NoFactorsFlag = False,
) -> None:
    """Replay each series after its history, and report the first alarm."""
    check_probability("--alpha", alpha)
    if horizon is not None:
        check_count("--horizon", horizon)
    model: dict[str, Any] = {"season": parse_season(season), "trend": parse_trend(trend)}
    model["min_change"] = least_change(min_change, source.logs)
    known.refuse_independent("leave it out")
    chosen, model["noise"] = _series(source, out, column, known, model["season"], counting)
    model |= chosen.counting | {"transform": factors_argument(no_factors, source)}
    from hetcp_jax.cli import answers, data

    end = data.history_end(history, chosen, out.quiet)
    found = hc.monitor(chosen.argument, end, horizon, alpha, gate.direction, progress=out.progress, **model)
    answers.report([found], chosen, source, gate, out)
