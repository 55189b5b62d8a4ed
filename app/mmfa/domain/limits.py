"""Limits on what is stored, the same for files and requests, and on a request's size."""

ID_LENGTH = 256
TEXT_LENGTH = 2_000  # a title
DESCRIPTION_LENGTH = 1_000_000  # one attribute's text; a shop's descriptions can be whole pages of HTML
NAME_LENGTH = 200  # a genre, or an attribute's name
GENRES_AN_ITEM = 100
ATTRIBUTES_AN_ITEM = 1_000
ATTRIBUTE_LIST_LENGTH = 4_096  # tags, or an embedding
EVENT_TYPES = 1_000
EVENT_VALUE = 1e30  # either way; the model holds it in single precision
EVENT_WEIGHT = 100  # either way from 0
SHELVES = 1_000
SHELF_NAME_LENGTH = 100
VARIANTS = 10  # of an experiment
SHOWN_ATTRIBUTES = 50  # in a shelf's `show`

# Of a request.
BODY_BYTES = 8 * 2**20
NESTING = 8
MEMBERS = 2_000  # of one JSON object: enough to remove all of an item's attributes and set as many
BATCH = 10_000  # ratings, pairs or items
LIST_LENGTH = 1_000  # `n`, `exclude` and `candidates`
CONDITIONS = 50  # in `where`
CONDITION_LENGTH = 4_000
OFFSET = 1_000_000

# Of a request under the public token.
PUBLIC_BODY_BYTES = 2**16  # as much as a browser sends from a closing page
PUBLIC_BATCH = 100  # events
PUBLIC_VALUE = 10_000  # of an event
PUBLIC_LIST_LENGTH = 100
PUBLIC_OFFSET = 1_000
SHELVES_A_PAGE = 20
BASKET = 200  # items in the basket of one list
