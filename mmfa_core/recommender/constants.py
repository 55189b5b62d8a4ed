"""The constants that shape the recommender's accuracy. `Weights` holds the five that `--tune` searches.

Each is marked with where it came from:

    validation  The best of a few values on validation data: MovieLens 100K, 1M and latest-small, Amazon Beauty, Online
                Retail, Gowalla, Last.fm and CiteULike-t, as far as it applies to them. A set in brackets decided it.
    prototype   Taken over from a prototype that worked on those sets, and not searched again.
    budget      Bounds time or memory. More would be as accurate, or more so.
    guess       A plausible value, with no record of a comparison with others.

Block sizes and guards against rounding stay beside their code. The weights of event types are in `mmfa_core.reading`,
and those of a blend that cannot be learned are in each signal's `features`; all of these are guesses.
"""

# Events
VALUE_POWER = 0.3  # of a quantity over its user's usual one; guess
MOST_VALUE_RATIO = 2.5  # no value makes an event count more than this many times the usual, or less; guess
NOT_LIKED_STRENGTH = 0.4  # how much a low rating counts as interest; guess
DISLIKE_STRENGTH = 0.5  # how much a dislike pushes similar items down, beside a like; guess
HALF_LIVES = (0.3, 2.0, 10.0, float("inf"))  # of a user's events, in time steps; prototype
QUERY_POWER = 0.5  # a user's weights are divided by this power of their sum; prototype
SAMPLE_ENTRIES, SAMPLE_ENTRIES_AN_ITEM = 2_000_000, 20  # for the starting SVD and the links, the larger; budget
SAMPLE_PAIRS = 300_000_000  # of items within a history, which is what finding neighbours costs; budget
FLOOD_RATIO, SHORTEST_FLOOD = 3, 200  # a flood is so many times the longest ordinary logs, and no shorter; guess
FLOOD_KEPT = 20  # of its events, in a fit; guess
USERS_A_FLOOD, FEWEST_FLOODS = 500, 5  # one user in so many may be a flood, and at least so many in all; guess
LONG_LOG, DIGEST_EVENTS = 20_000, 500  # a user with more events is ranked from so many of the latest; budget

# Factors with ratings
RATED_SWEEPS = (7, 4)  # without the blend's slice, and then with it; budget
PARTIAL_SWEEPS = 8  # in a large log, so many first sweeps each read one group of the users; budget
GROUP_ENTRIES, GROUP_ENTRIES_AN_ITEM, GROUP_USERS = 500_000, 20, 2_000  # the least in such a group; guess
SHORTEST_MEAN_HISTORY = 4  # below it each touch counts for more, or every shared factor would shrink away; guess
COVARIATE_RIDGE = 3.0  # of the regression of taste on interest; validation (MovieLens 100K)
COVARIATE_HISTORY = 50  # it grows with the square of this over the mean history; validation (thinned MovieLens)
BIAS_OPTIMISM = 1.3  # the starting loading of the items' bias, over its estimate; validation (thinned MovieLens)
BIAS_RATINGS = 3  # with so many, an item's bias starts as half known; validation (thinned MovieLens)
START_SHRINKAGE = 10  # pseudo-ratings at the mean, in the starting SVD; guess
BORROWED_ENTRIES = 1.5  # of the mean user's interest, added to every history; guess
POPULAR_ENTRIES, POPULAR_HISTORY = 3.0, 15  # the same item by item, in sparse data; halved at that length; guess
TASTE_SHARE_OF_METRIC = 0.3  # in the similarity of items, beside interest; guess
COMPONENT_RIDGE = 15.0  # of a user's rating residuals on genres and dates; guess

# Factors without ratings
IMPLICIT_FACTORS = 64  # budget
IMPLICIT_SWEEPS = (5, 2)  # without the blend's slice, and then with it; validation
WARM_UP_SWEEPS = 4  # of those first ones read only a part of a long log; validation (news, MovieLens 1M)
WARM_UP_ENTRIES, WARM_UP_ENTRIES_AN_ITEM = 400_000, 12  # in that part, the larger; budget
USER_STEPS, ITEM_STEPS = 3, 2  # of conjugate gradients in a sweep; validation
UNTOUCHED_WEIGHT = 10.0  # of a typical user's untouched items together, over their touched ones; validation
LEAST_CONFIDENCE = 2.0  # guess
IMPLICIT_RIDGE = 0.016  # validation
DISTANCE_DAMPING = 0.2  # times the median squared length, added to an item's in a cosine; guess

# Neighbours
MOST_NEIGHBOURS, FEWEST_NEIGHBOURS = 40, 12  # of an item; budget
NEIGHBOUR_BUDGET = 12_000_000  # numbers in all items' Gram matrices, which sets the count between those; budget
NEIGHBOUR_RIDGE = 15.0  # validation (Gowalla)
NEIGHBOUR_SHRINKAGE = 10.0  # added to each item's count in the cosine; guess
CHANCE_COUNT = 2.0  # a pair seen together this often is half believed; validation (Gowalla)
CLOSENESS_DAMPING = 0.1  # added to the neighbours' weight in the mean of their residuals; guess

# The random walk, transitions, trend and repeats
LINKS_AN_ITEM = 100  # prototype
LINK_BUDGET = 8_000_000  # in one table; budget
WALK_USER_POWER, WALK_SOURCE_POWER, WALK_TARGET_POWER, WALK_SHRINKAGE = 0.7, 0.7, 0.3, 2.0  # prototype
TRANSITION_WINDOW, TRANSITION_POWER, TRANSITION_SHRINKAGE = 10, 0.5, 5.0  # prototype
TREND_HALF_LIVES = (0.005, 0.02, 0.1, float("inf"))  # in shares of the log; prototype
TREND_MIXTURE = (0.2, 0.45, 0.3, 0.05)  # of those, in the one figure that `trending` ranks by; guess
SHORTEST_TREND_HALF_LIFE = 100  # events; guess
REPEAT_RATE_PRIOR_USERS = 10.0  # guess
REPEATS_IN_TRANSITIONS, REPEATS_IN_RATE = 3, 20  # the most events of one user with one item that count; guess

# Orders and visits
VISIT_GAP_SECONDS = 1800.0  # a longer pause ends a visit, as in web analytics
LARGEST_ORDER = 200  # in items; a larger one says nothing of what goes together; budget
ORDER_PAIRS = 40_000_000  # of items within the latest orders, which is what their links cost; budget
ORDER_SHRINKAGE = 2.0  # added to an item's weighted number of orders; guess

# The live signals
TAIL_LENGTH, VOTES_A_USER = 40_000, 500  # votes that are kept, in all and of one user; budget
LIVE_HALF_LIVES = (10.0, 100.0, 1000.0, 10_000.0)  # in votes; prototype
LIVE_VOTES_A_USER = (2.0, 5.0, 50.0, 500.0)  # at each half-life, the most that one user's votes weigh together; guess
BUSY_VOTES = 250  # a user with so many in the tail is half believed; guess
CURRENT_VOTES, STALE_SECONDS = 200, 30 * 86_400.0  # a vote is also halved by so long before the latest so many; guess
TRENDING_MIXTURE = (0.0, 0.3, 0.45, 0.2)  # of the half-lives, in `trending`; the rest is for the whole log; guess
TRENDING_VOTERS = 2  # an item with so many gets half of its share there; guess
LIVE_SOURCES, LIVE_LINKS = 6, 500  # a list follows so many of the user's items, and links of each; validation (news)
LIVE_ORDER_LINKS = 1200  # and so many lines of the latest orders of an item in a basket; budget
LIVE_WINDOW, LIVE_SHRINKAGE = 5, 5.0  # votes on either side that are linked; and added to an item's voters; guess
LIVE_ORDER_SHRINKAGE = 15.0  # added to the weight of an item's latest orders; validation (Online Retail)

# The signals of a thorough fit
MOST_EMBEDDED_ITEMS = 50_000  # those with the most users; budget
THOROUGH_FACTORS = 192  # where there are neither ratings nor times; validation (Gowalla, Last.fm)
LOW_PASS_RANK = 768  # validation (Gowalla)
LOW_PASS_USER_POWER, LOW_PASS_ITEM_POWER = 0.35, 0.4  # of their degrees; validation (Gowalla)
LOW_PASS_NARROWING = 16  # the rank is at most the users, or the items, over this; guess
# A stored network is read by these fades and this size, so a change to either needs a new model format.
SEQUENCE_WINDOW, SEQUENCE_FADES = 40, (0.0, 0.5, 0.8, 0.95)  # in items; and the weight left after a step; prototype
SEQUENCE_SIZE, SEQUENCE_UNITS = 64, 128  # of an embedding, and in the hidden layer; budget
SEQUENCE_BATCH, SEQUENCE_NEGATIVES = 1024, 256  # prototype, budget
SEQUENCE_DROPOUT, SEQUENCE_DECAY = 0.2, 0.05  # of the faded sums; and AdamW's weight decay; prototype
SEQUENCE_EPOCHS = (9, 2)  # without the blend's slice, and then with it; budget
SEQUENCE_RATES = (0.01, 0.003)  # at the start of each of those; prototype, guess
SEQUENCE_POOL = 2048  # the items that it proposes from; budget
LEAST_GAIN, GAIN_ERRORS = 0.001, 2.0  # to be kept: a share of the blend's loss, and so many standard errors; guess

# Side information
RELATED_MARGIN, RELATED_DAMPING = 1.4, 10.0  # a column must explain so many times what chance would; guess
KERNEL_DECAY, KERNEL_AGE_WEIGHT = 0.3, 2.2  # of the Gaussian kernel on genres and log age; guess
KERNEL_LANDMARKS, MOST_KERNEL_GENRES, SIDE_COMPONENTS = 400, 100, 64  # budget
COLD_COUNT_POWER = 0.85  # an item's weight in the regression for ratings is this power of its count; guess
COLD_LEAST_PENALTY, COLD_KERNEL_PENALTY = 15.0, 3.0  # guess
USER_PENALTY, USER_LEAST_PENALTY = 30.0, 3.0  # of a user's attribute: at the start, and the least; guess
ATTRIBUTE_HISTORY = 5  # the length of history at which a user's attributes no longer count; guess
MOST_DESCRIBED_USERS = 20_000  # that the regression on users' attributes is fitted to; budget

# Text
MOST_WORDS, MOST_WORDS_AN_ITEM = 100_000, 64  # budget
TITLE_WEIGHT = 2.0  # a word in a title counts as so many elsewhere; guess
IDF_POWER = 1.5  # validation (CiteULike-t)
WORD_RIDGE = 2.0  # of the factors on TF-IDF; guess
MOST_REGRESSED_ITEMS = 50_000  # budget
ENCODED_COMPONENTS = 64  # of a sentence encoder's embeddings; budget
FEWEST_LABELS_AS_WORDS = 64  # with no text, the factors hold fewer labels whole; validation (MovieLens's genres)
SIMILAR_WORDS_SHARE, SIMILAR_WORDS_EVENTS = 0.7, 5.0  # in `similar`: at most, and halved by so many events; guess
PERSONAL_PULL = 0.6  # the share of its score that a related item loses if it is far from the user's taste; guess
FIRST_RATINGS = 100  # that a cold item learns from; budget

# Candidates
SHORTLIST = {  # how many each source proposes; guess
    "interest": 80,
    "neighbours": 40,
    "walk": 60,
    "recent walk": 30,
    "last transitions": 30,
    "transitions": 50,
    "trend": 50,
    "live trend": 50,
    "breaking": 15,
    "live transitions": 40,
    "together": 60,
    "sequence": 40,
    "words": 30,
    "new": 10,
    "attributes": 30,
}
FACTOR_POOL = 4096  # the items that are scanned by their factors; budget
PROPOSING_LINKS = 1500  # that are followed for one user's proposals; budget
POSTINGS_A_WORD, PROPOSING_WORDS = 100, 24  # budget
RESTING_USERS, RESTING_DEPTH = 400, 30  # the lists by which signals are let rest, and their length; budget
RESTING_LOSS = 0.005  # of those lists' entries, which only the resting signals would have proposed; validation (news)
COLD_THRESHOLD = 0.4  # of the way from the shortlist's mean logit to its best; validation (CiteULike-t)

# The blend
QUERIES, THOROUGH_QUERIES = 5000, 15_000  # users held out for it; and in a thorough fit with no order; budget
QUESTIONS, QUESTIONS_A_USER = 8000, 60  # that a replay asks, in all and of one user; budget
QUESTIONS_EVENTS = 2_000_000  # in those questions' histories together; budget
MOMENTS, FEWEST_A_MOMENT = 256, 8  # at which a replay stops, and the questions that it asks there; budget
SHORTEST_SLICE = 86_400.0  # in seconds, so that the factors grow as stale as between two trainings; guess
LATER_EVENTS, LATER_WEIGHT = 20, 0.3  # after a question's next step, so many are targets too, of less weight; guess
BASKET_SHARE, LARGEST_BASKET = 0.6, 3  # of the orders are asked again, with up to so many items shown; guess
FEWEST_QUERIES = 50  # with a hit, below which its weights are fixed; guess
MOST_HELD_OUT = 0.2  # of the log, or of a user's items; prototype
NEGLIGIBLE_SLICE, SMALL_SLICE = 0.01, 0.1  # of the log; for less, links and neighbours are not found again; budget
NEWCOMER_SHARE = 0.3  # of the queries are asked again as a new user's; validation (MovieLens)
NEWCOMER_LENGTHS = (0, 0, 0, 1, 1, 2, 3, 5, 8)  # of their histories; validation (MovieLens)
NEGATIVES = (50, 30, 50)  # sampled for a question: warm, cold and repeated; validation, where 100 did no better
HIT_POWER = 0.5  # a query weighs this power of its number of hits; validation, where 1 did as well
COLD_FOLDS, ENOUGH_COLD_COPIES, MOST_COLD_COPIES = 3, 3_000, 10_000  # budget
FRESH_SECONDS, FRESH_POWER = 3600.0, 0.5  # how fast "active just now" fades in a user's context; guess
SHORT_HISTORY = 10.0  # the length at which "a short history" is half true in that context; guess
KNOTS = (0.1, 0.35, 0.6, 0.8, 0.93, 0.98, 0.997)  # the quantiles between a column's ramps; guess
BLEND_RIDGE = 5.0  # on the mean height of a column's ramps; validation
SHAPE_RIDGE = 20.0  # times that, on their differences from it; validation
CONTEXT_RIDGE = 4.0  # times those, on how they change with the context; validation
COLD_RIDGES = (0.2, 100.0)  # times those, for cold items: the least and the most; validation
COLD_DESIGN_EFFECT = 6.0  # at which that factor is 1; validation (CiteULike-t, MovieLens latest-small)
LEAST_RISE = 0.005  # the lowest that a ramp of a rising feature gets, so that no curve goes flat; guess
FALLING_PENALTY = 200.0  # on how far a fit takes such a ramp below that; validation
COLD_DISCOUNT = 0.85  # off the log score of a cold item; validation (MovieLens, Online Retail)
BLEND_ROUNDS, ROUND_STEPS = 4, 12  # of the fit under those limits, and of L-BFGS in each; validation
