"""All common steps of a panel. As long as the test rejects beside what is fitted, lines or steps are added.

The search says where the steps are, and the test how many there are: it is the one that holds the level. A
step that is not yet fitted passes for slow noise, or for a factor, so each pass finds both anew.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.search import SHORTEST_REGIME, Cuts, search
from hetcp_jax.core.changes.selection import JUMP_SLACK
from hetcp_jax.core.numerics.arrays import safe_divide, select
from hetcp_jax.core.panel.evidence import weigh
from hetcp_jax.core.panel.factors import COMMON, Panel, panel_of
from hetcp_jax.core.panel.model import CommonSteps
from hetcp_jax.core.panel.series import Rows, cleaned, regime_means

# All steps are taken out, and the noise model allows for what so many of them have taken of the noise.
_ALLOWED_FOR = 7
# Each pass adds one step, and one more for every so many that there are.
_STRIDE = 4
_MOST_PASSES = 60
# Against a line, each step but one pays this in squared scores, as in Akaike's criterion.
_STEP_COST = 2.0


class PanelFit(NamedTuple):
    """Steps for all series, and lines for some."""

    cuts: Cuts
    lined: Array

    @property
    def lined_rows(self) -> Array:
        return jnp.append(self.lined, jnp.full(COMMON, self.lined.any()))

    def means(self, series: Rows, times: Array) -> tuple[Array, Array]:
        """The slopes and the levels of the `series`, by least squares."""
        at = times[None]

        def levels(x: Array) -> Array:
            return regime_means(x, series.present, self.cuts.regimes(at.size), self.cuts.edges.size)

        within = jnp.where(series.present & self.lined[:, None], at - levels(at), 0)
        slopes = safe_divide(jnp.sum(within * series.calm, 1), jnp.sum(within**2, 1))
        return slopes, levels(series.calm - slopes[:, None] * at)

    def regressors(self, like: Array) -> Array:
        """The steps that are allowed for, which are spread evenly over them all."""
        count, order = self.cuts.nchanges, jnp.arange(_ALLOWED_FOR, dtype=jnp.int32)
        chosen = jnp.where(count > _ALLOWED_FOR, (2 * order + 1) * count // (2 * _ALLOWED_FOR), order)
        dates = self.cuts.edges[jnp.minimum(chosen + 1, self.cuts.edges.size - 1)]
        return (jnp.arange(like.shape[-1], dtype=jnp.int32)[None] >= dates[:, None]).astype(like.dtype)


class Examined(NamedTuple):
    """A panel beside a fit."""

    panel: Panel  # with its steps, but without its lines
    model: CommonSteps
    slopes: Array
    log_pvalue: Array  # for "nothing else changed"
    with_swings: Array  # these two are as in `Weighed`
    curved: Array


class Segmented(NamedTuple):
    fit: PanelFit
    examined: Examined
    log_pvalue: Array  # beside the lines alone
    passes: Array  # -1 after the last


def _with_room(cuts: Cuts) -> Cuts:
    """With two more in each regime that has room, from which a passing change can be found."""
    starts, thirds = cuts.edges[:-1], jnp.diff(cuts.edges) // 3
    more = [jnp.where(thirds >= SHORTEST_REGIME, starts + k * thirds, cuts.edges[-1]) for k in (1, 2)]
    return cuts._replace(edges=jnp.sort(jnp.concatenate([cuts.edges, *more]))[: cuts.edges.size])


def _searches(model: CommonSteps, cuts: Cuts, rejected: Array) -> tuple[Cuts, Cuts, Cuts]:
    """All steps that stand out; a few more than the `cuts`; and as many as those, dated afresh.

    From a dense start the search cannot miss a short regime, and from the last cuts not a faint step.
    """
    count, dense = cuts.nchanges, Cuts.every(model.shortest, model.n, model.size)
    least = jnp.stack([1, count + 1, count])
    most = jnp.stack([model.size, count + 1 + count // _STRIDE, count])

    def turn(last: Cuts, number: Array) -> tuple[Cuts, Cuts]:
        richer = _with_room(select(last.nchanges > count, last, cuts))
        start = select(number == 0, dense, select(number == 1, richer, cuts))
        own = model._replace(least=least[number], most=most[number])
        found = search(own, start, None, jnp.where(number < 2, rejected, count > 0))[0].cuts
        return found, found

    found = jax.lax.scan(turn, cuts, jnp.arange(3))[1]
    evident, more, dated = (Cuts(*fields) for fields in zip(*found, strict=True))
    return evident, more, select(dated.nchanges == count, dated, cuts)


def _next_fit(fit: PanelFit, examined: Examined, may_slope: Array, none: Cuts) -> tuple[PanelFit, Array]:
    """And whether it differs by enough to be examined."""
    model, (cuts, lined) = examined.model, fit
    # A line is no change, so it need not be told from a swing.
    rejected, unsteady = (log <= jnp.log(model.alpha) for log in (examined.log_pvalue, examined.with_swings))
    evident, more, dated = _searches(model, cuts, unsteady)
    explained, added = model.explained(cuts), (evident.nchanges - cuts.nchanges).astype(model.n.dtype)
    to_dates = jnp.sum(model.explained(dated) - explained) > JUMP_SLACK * model.redundancy

    line = jnp.where(fit.lined_rows.at[-COMMON:].set(lined.all()), 0, model.line(cuts).squares)
    stairs = jnp.maximum(model.explained(evident) - explained - _STEP_COST * (added - 1), 0)
    rival = jnp.maximum(
        model.best_split(cuts)[1], jnp.where(added > 1, model.log_odds(stairs, line > 0), -jnp.inf)
    )
    sloping = model.taking_part(line) & examined.panel.series.usable & ~lined
    to_lines = unsteady & may_slope & sloping.any() & (model.log_odds(line) > rival)
    to_steps = rejected & (more.nchanges > cuts.nchanges) & ~to_dates
    # Steps that were found before a line may be its stairs.
    fit = select(to_lines, PanelFit(none, lined | sloping), PanelFit(select(to_steps, more, dated), lined))
    # Steps leave teeth in a curve, which a further pass would take for the noise.
    curved = examined.curved & rejected & (evident.nchanges > cuts.nchanges)
    return select(curved, PanelFit(evident, lined), fit), (to_lines | to_steps | to_dates) & ~curved


def segment_panel(
    X: Array, times: Array, season_df: Array, n: Array, key: Array, alpha: Array, trend: Array
) -> Segmented:
    """`trend` is 1 for a line in every series, 0 for none, or -1 to choose."""
    series, none = cleaned(X), Cuts.every(n.astype(jnp.int32), n, X.shape[1])

    @jax.jit
    def examine(fit: PanelFit) -> Examined:
        slopes, levels = fit.means(series, times)
        panel = panel_of(series.less(levels + slopes[:, None] * times[None], n), n)
        weighed = weigh(panel.rows, season_df, n, key, (fit.regressors(X), fit.lined_rows, times))
        panel = panel.plus(levels)
        return Examined(panel, CommonSteps.of(panel.rows, weighed, times, n, alpha), slopes, *weighed[:3])

    def advance(last: Segmented) -> Segmented:
        examined = examine(last.fit)
        fit, going = _next_fit(last.fit, examined, trend < 0, none)
        log_pvalue = jnp.where(last.fit.cuts.nchanges == 0, examined.log_pvalue, last.log_pvalue)
        fit = select(going & (last.passes == _MOST_PASSES), last.fit, fit)
        return Segmented(
            fit, examined, log_pvalue, jnp.where(going & (last.passes < _MOST_PASSES), last.passes + 1, -1)
        )

    first = PanelFit(none, series.usable & (trend > 0))
    blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(examine, first))
    return jax.lax.while_loop(
        lambda last: last.passes >= 0, advance, Segmented(first, blank, n, jnp.int32(0))
    )
