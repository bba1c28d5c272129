"""Objects that cannot be changed once they are made."""

import numpy as np


class Immutable:
    """Refuses every assignment after `_freeze`. A `cached_property` still works."""

    _frozen = False

    def _freeze(self) -> None:
        """Call it last in `__init__`. It also makes the arrays among the attributes read-only."""
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self._frozen = True

    def __setattr__(self, name: str, value: object) -> None:
        self._refuse_change(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_change(name)
        super().__delattr__(name)

    def _refuse_change(self, name: str) -> None:
        if self._frozen:
            raise AttributeError(f"a {type(self).__name__} is immutable: `{name}` cannot be changed")
