"""The constants that shape the accuracy of the engine, the likelihoods and the table model.

All but one were set without a search on validation data. Each is marked with where it came from:

    guess       A plausible value that has not been compared with others.
    stability   Added to stop a fit that oscillated or overflowed. The tables in `tests/table` reproduce those
                failures; any value of the same order may do as well.
    speed       Trades accuracy for the time of a fit. The value is a guess, and `benchmarks/taxi.py` shows its cost.

Constants that the paper fixes, block sizes and guards against rounding stay beside their code. The recommender's own
constants are in `recommender.constants`.
"""

# Convergence
CONVERGENCE_WINDOW = 4  # sweeps; stability: an even number, since a row can alternate between two states
WARM_START_TOLERANCE, WARM_START_ROUNDS = 1.0, 3  # of inference under one Gaussian, before the mixture; stability
POSTERIOR_FIT_TOLERANCE = 1.0  # the gradient at which a row's inference stops during a fit; speed
POINT_FIT_TOLERANCE = 0.01  # the same for point estimates, which no prior holds in place; speed
MOST_FIT_ROUNDS = 12  # of a row's inference during a fit; speed

# The stages of a table's fit
FIRST_STAGE_ROWS = 5_000  # on which the fit runs to convergence; speed
LATER_STAGES = ((15_000, 20), (45_000, 4))  # rows, and the most sweeps over them; speed
STARTING_VARIANCE = 0.02  # of the latent factors around their starting values; guess
RARE_LABEL_SHARE, RARE_LABEL_ROWS = 0.02, 10  # the larger is added to a label's count in the starting SVD; guess
MODEL_SELECTION_ROWS = 10_000  # on which the number of factors is chosen; speed

# The mixture prior
MOST_DEFAULT_COMPONENTS, ROWS_A_COMPONENT = 32, 300  # guess
SWEEPS_BEFORE_MIXTURE = 4  # under one Gaussian, before k-means places the components; guess
POOLED_COVARIANCE_ROWS = 0.2  # the weight of the pooled covariance in each component's, in rows; guess

# Likelihoods
OUTLYING_SQUARED_NORM = 16  # times the median; such rows do not move a categorical column's loadings; stability
LONGEST_NEWTON_STEP = 1.0  # in η, as a root mean square over the rows, where the curvature is no bound; stability
LONGEST_STEP_OF_LARGE_LOADING = 0.25  # the same, for a category whose loading is already large; stability
MOST_MEAN_TO_VALUE_RATIO = 50  # beyond which exp η continues as a parabola; stability
MOST_LOG_RATE_VARIANCE = 40  # that counts in E[exp η], where it would drive an outlying row further out; stability
CATEGORICAL_PRIOR_PRECISION = 10.0  # of the loadings at the start, after which it is learned; guess
DIRECTION_PRIOR_PRECISION = 0.1  # of a von Mises–Fisher column's loadings; guess
NOISE_FLOOR_RANGE = 1e-4, 0.3  # of a standardised column's least variance, which follows its rounding; guess
MOST_CATEGORIES = 1_000  # of a categorical column; speed

# The ridge penalties of a regressed prior, which evidence maximisation then moves
PROMISING_GROUP_PENALTY, OTHER_GROUP_PENALTY = 10.0, 1e4  # guess
LEAST_GROUP_PENALTY = 20.0  # the one that was chosen on validation data: MovieLens, whole and thinned

# Inferring a column's family
MOST_LEVELS, ROWS_FOR_LEVELS = 12, 1_000  # distinct whole numbers that are modelled as labels; guess
LARGEST_POISSON_COUNT = 1_000  # guess
LEAST_POISSON_DISPERSION, ROWS_FOR_DISPERSION = 0.7, 200  # the variance over the mean; guess
INFLATED_ZERO_SHARE, INFLATED_MEDIAN = 0.2, 10  # so many zeros among values this large are no Poisson counts; guess
LEAST_GAIN_OF_ASINH = 0.1  # in nats a cell, for a column to count as skewed; guess
