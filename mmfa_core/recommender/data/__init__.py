"""What is known before any model: events, and facts about items and users."""
