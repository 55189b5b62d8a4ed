"""The journal of imports, and taking one back."""
