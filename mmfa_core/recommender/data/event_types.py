"""What each type of event says of a user's interest in the item."""

from mmfa_core.reading.event_types import event_kind, event_weight

__all__ = ["event_kind", "event_weight"]
