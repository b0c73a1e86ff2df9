"""The kinds of surrogate, by the names that options and study files use."""

from betapoint.surrogate.base import Surrogate
from betapoint.surrogate.kriging import Kriging
from betapoint.surrogate.response_surface import ResponseSurface

KINDS: dict[str, type[Surrogate]] = {kind.kind: kind for kind in (Kriging, ResponseSurface)}
