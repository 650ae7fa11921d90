"""The declared labels, values or bins, and how an observation becomes a category."""

from streambound.support.declared import MAX_CATEGORIES, Support

__all__ = ["MAX_CATEGORIES", "Support"]
