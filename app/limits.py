"""Limits on what is stored, the same for files and requests, so that whatever one accepts the other can give back."""

ID_LENGTH = 256
TEXT_LENGTH = 2_000  # a title, or one attribute's text
NAME_LENGTH = 200  # a genre, or an attribute's name
GENRES_AN_ITEM = 100
ATTRIBUTES_AN_ITEM = 1_000
ATTRIBUTE_LIST_LENGTH = 4_096  # tags, or an embedding
