"""What tables and item attributes share in deciding which columns to use."""

import re

IGNORE = "ignore"  # the family of a column that is left out
FEWEST_TO_JUDGE = 20  # values, below which nearly every column is all distinct

_ID_NAME = re.compile(r"(?:^|[_\W])(?i:id|uuid|sku|isbn|ean|url)$|[a-z](?:Id|ID)$")


def looks_like_id_name(name: str) -> bool:
    return _ID_NAME.search(name) is not None


def is_nearly_all_distinct(distinct: int, values: int) -> bool:
    return distinct > 0.9 * values
