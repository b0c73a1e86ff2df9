from betapoint._types import Array

MOST_SCALARS: int

def call_each(capsule: object, form: str, arguments: Array) -> Array: ...
