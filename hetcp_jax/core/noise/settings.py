"""Every number of the noise model that was chosen by hand. `bench/noise_tables.py` can vary each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Static under `jit`. The stored weights and null laws hold for the defaults only."""

    # Spikes
    spike_distance: float = 4.0
    """In usual jumps from the median of five. That is 4.5 standard deviations of normal noise."""
    spike_reach: tuple[int, ...] = (0, 2, 4)
    """The usual jump is the largest median of five jumps at these distances, to either side."""
    spike_share: float = 0.25
    """A spike is tested as at most this share of the squares of the rest. The bound grows with the series,
    so the mean of skewed noise stays unbiased."""

    # The local scale
    lone_jump: float = 2.5
    """A jump counts as at most this many times the largest nearby, so that a step does not show."""
    scale_moves: float = 2.0
    """How often log σ is expected, over the whole series, to drift to each adjacent state and to leap to any.
    More would let the weights follow the clusters of skewed noise."""
    scale_floor: float = 0.04
    """This share of the typical variance is added everywhere, so that a lull gets a bounded weight."""
    silence: float = 0.0025
    """Noise with less than this share of the mean variance is silence. The model adds that much everywhere,
    so the scale has a bounded range however far it moves, and the series over σ a constant variance."""

    # The band
    band_share: float = 0.5
    """Of the cosines. The higher ones say little about a change, and no table could fit them all."""
    least_cosines: int = 24
    most_cosines: int = 128

    # The changes
    size_prior: float = 16.0
    """In squared standard errors. A change of about four is the one whose detection is most in doubt."""
    trend_prior: float = 0.15
    bump_prior: float = 0.2
    """These two are the prior weights of a faint change's shape. Steps have the rest."""
    cusum_bump_prior: float = 0.05
    """In place of `bump_prior` for the CUSUM statistics, which hardly see a bump."""
    most_changes: int = 8
    """That are fitted at their exact dates."""
    change_cost: float = 1.0
    """What the size of each must add to the log likelihood, beyond the cost of its date."""
    several_cost: float = 2.0
    """What their log odds must exceed to count beside a CUSUM statistic."""

    # Learnt noise
    default_worth: float = 4.0
    """Beside the series that weights are learnt from, the default ones count as this many."""
    change_odds: float = 0.3
    """Of a change, under learnt weights. At even odds, the slow series of a mixed batch would pass for quick
    ones that changed."""

    # Noise is half way to the weights of skewed noise when it has both of these.
    skewness: float = 0.95
    scale_spread: float = 0.22
    """The variance of log σ² over time."""

    # Corrections. Each is off at 0, and bench/results/corrections.csv shows what it buys.
    spectrum_error: float = 1.0
    """A CUSUM statistic's tail is Student's, with the root of the band's size over this as its df."""
    profile_error: float = 1.0
    """Times the relative variance of its variance profile, this is added to the inverse of those df."""
    end_effect: float = 1.0
    """The sum of alternating noise is what its ends leave over. Each cosine's variance is raised by this many
    squared jumps, over N."""
    sandwich: float = 1.0
    """The share of the variance that σ has missed which counts against a weighted change."""
    sandwich_error: float = 0.65
    """Under a moving scale, that factor has one degree of freedom for so many of the values that carry it."""
    skew_inflation: float = 0.3
    """Skewed noise moves its weights with its values. The variance of a change grows by this times the
    squared skewness, times the squared move of log σ² where the change lies."""


DEFAULTS = Settings()
