"""river's `clone`, for objects whose state was built from their parameters."""

from __future__ import annotations

from typing import Any, Self

from river import base

from streambound.errors import MergeError
from streambound.text.normalize import with_delta

# The counted events depend on these parameters, so a clone that keeps them cannot change these.
_DATA_PARAMETERS = ("values", "size", "on", "by")


class Cloning(base.Base):
    """A mixin whose `clone` can keep the counted events while it changes parameters.

    river's own `clone` would copy the old state whole, including the settings that were meant to
    change.
    """

    # river reads each parameter back as an attribute. This one is stored as `delta` instead.
    confidence = None

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A copy with some parameters changed.

        Parameters
        ----------
        new_params
            New values, by name.
        include_attributes
            Keep the events seen so far, and read them under the new parameters.

        Returns
        -------
        The copy.

        Raises
        ------
        MergeError
            If events are to be kept under other `values`, `size`, `on` or `by`.

        Examples
        --------
        >>> from streambound.integrations.river import MeanBounds
        >>> stat = MeanBounds("1..5")
        >>> stat.update(4)
        >>> bound = stat.clone({"delta": 0.01}, include_attributes=True).get()
        >>> bound.n, bound.delta
        (1, 0.01)
        """
        new_params = new_params and with_delta(
            {k: v for k, v in new_params.items() if k != "confidence" or v}
        )
        if not (new_params and include_attributes):
            return super().clone(new_params, include_attributes)
        clone = super().clone(new_params)
        for name in _DATA_PARAMETERS:
            if getattr(clone, name, None) != getattr(self, name, None):
                raise MergeError(
                    f"the events held cannot follow a change of {name}; "
                    "clone without include_attributes, and feed them again"
                )
        clone._take_events(self)  # noqa: SLF001
        return clone

    def _take_events(self, other: Self) -> None:
        """Copy the events that `other` has counted into this new object."""
        raise NotImplementedError
