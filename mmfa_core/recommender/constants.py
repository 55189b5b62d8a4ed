"""The recommender's tuned constants, each with what it was chosen on. `Weights` holds the five that `--tune` searches.

"MovieLens" means the validation parts of MovieLens 100K, 1M and latest-small, and of sparser sets made from them.
"The eight sets" means those of MovieLens 100K and 1M, Amazon Beauty, Online Retail, Gowalla, Last.fm, CiteULike-t and
MovieLens 1M's plots, by time where they have it. "A guess" was never searched.
"""

# Events
VALUE_POWER = 0.3
NOT_LIKED_STRENGTH = 0.4  # how much a low rating counts as interest; MovieLens
DISLIKE_STRENGTH = 0.5  # how much a dislike pushes similar items down, beside a like; a guess
HALF_LIVES = (0.3, 2.0, 10.0, float("inf"))  # of a user's events, in moments
TREND_HALF_LIVES = (0.005, 0.02, 0.1, float("inf"))  # in shares of the log

# Factors without ratings
IMPLICIT_FACTORS = 64
UNTOUCHED_WEIGHT = 10.0
IMPLICIT_RIDGE = 0.016
RIDGE_POWER = 0.5
IMPLICIT_SWEEPS = (5, 2)
ITEM_STEPS = 2
USER_STEPS = 3
DISTANCE_DAMPING = 0.2
FACTOR_POOL = 4096
NEIGHBOURS_ON = 1

# Links
LINKS_AN_ITEM = 100
LINK_BUDGET = 8_000_000
WALK_USER_POWER, WALK_SOURCE_POWER, WALK_TARGET_POWER, WALK_SHRINKAGE = 0.7, 0.7, 0.3, 2.0
TRANSITION_WINDOW, TRANSITION_POWER, TRANSITION_SHRINKAGE = 10, 0.5, 5.0

# Text
MOST_WORDS = 100_000
MOST_WORDS_AN_ITEM = 64
WORD_RIDGE = 2.0
TITLE_WEIGHT = 2.0
ENCODED_COMPONENTS = 64
IDF_POWER = 1.5
COLD_BAR = 0.4
COLD_OPTIMISM = 1.0

# The blend
QUERIES = 5000
MOST_HELD_OUT = 0.2
WINDOWS = 8
FRESH_AGE = 0.001
SHORT_HISTORY = 10.0
KNOTS = (0.1, 0.35, 0.6, 0.8, 0.93, 0.98, 0.997)
BLEND_RIDGE = 3.0
SHAPE_RIDGE = 1.0
CONTEXT_RIDGE = 1.0
COLD_RIDGE = 0.0
BLEND_STEPS = 30
HIT_POWER = 0.5
FEWEST_QUERIES = 50
SHORTLIST = {
    "interest": 80,
    "neighbours": 40,
    "walk": 60,
    "recent walk": 30,
    "last transitions": 30,
    "transitions": 50,
    "trend": 50,
    "words": 30,
    "new": 10,
    "attributes": 30,
}
NEGATIVES = (100, 40, 100)
FRESH_SECONDS, FRESH_POWER = 3600.0, 0.5
QUERY_POWER = 0.5
PROPOSING_LINKS = 1500
POSTINGS_A_WORD, PROPOSING_WORDS = 100, 24
GAP_POWER = 1.0
NEGLIGIBLE_SLICE = 0.01
TWIN_SHARE, MOST_TWINS = 0.3, 10_000
WITHOUT = ()
