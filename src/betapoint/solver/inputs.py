"""The files that tell a program its point. Values are written in full unless a template rounds."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence

from betapoint.elements import Sizes, names_of, whole
from betapoint.errors import ProblemError

# Doubled, because SPICE, Tcl and JSON have their own uses for single braces. A template is handled
# as bytes, so its encoding and its line ends reach the program as they are.
_FIELD = re.compile(rb"\{\{(?!\{)[ \t]*([^{}:\r\n]*?)[ \t]*(?::([^{}\r\n]*?)[ \t]*)?\}\}")


def template_names(template: bytes) -> list[str]:
    names = []
    for field in _FIELD.finditer(template):
        name, style = (part.decode(errors="replace") for part in field.groups(b""))
        try:
            format(1.0, style)
        except ValueError:
            raise ProblemError(
                f'"{style}" after {name} is not a format for a number. Write one as '
                f"{{{{{name}:12.5e}}}}, or {{{{{name}:.0f}}}} for a whole number."
            ) from None
        names.append(name)
    if not names:
        raise ProblemError("it has no {{name}} for a value to go in, or it is saved as UTF-16.")
    return names


def filled(template: bytes, values: Mapping[str, float]) -> bytes:
    def written(field: re.Match[bytes]) -> bytes:
        name, style = (part.decode() for part in field.groups(b""))
        return format(values[name], style).encode()

    return _FIELD.sub(written, template)


def parameters(
    style: str, values: Mapping[str, float], arrays: Sizes, outputs: Sequence[str], count: int
) -> str:
    """A JSON object, or a Dakota parameters file that asks for values and no derivatives.

    In JSON, each of `arrays` is a list.
    """
    if style == "json":
        lists = {
            name: [values[item] for item in names_of(name, size)] for name, size in arrays.items()
        }
        named = {
            whole(k) if whole(k) in lists else k: lists.get(whole(k), v) for k, v in values.items()
        }
        return json.dumps(named, indent=1) + "\n"
    aprepro = style == "aprepro"
    rows = [
        ("DAKOTA_VARS" if aprepro else "variables", len(values)),
        *((name, f"{value:.16e}") for name, value in values.items()),
        ("DAKOTA_FNS" if aprepro else "functions", len(outputs)),
        *((f"ASV_{i}:{name}", 1) for i, name in enumerate(outputs, 1)),
        ("DAKOTA_DER_VARS" if aprepro else "derivative_variables", len(values)),
        *((f"DVV_{i}:{name}", i) for i, name in enumerate(values, 1)),
        ("DAKOTA_AN_COMPS" if aprepro else "analysis_components", 0),
        ("DAKOTA_EVAL_ID" if aprepro else "eval_id", count),
        ("DAKOTA_METADATA" if aprepro else "metadata", 0),
    ]
    line = " " * 20 + "{{ {0:15} = {1:>22} }}\n" if aprepro else "{1:>43} {0}\n"
    return "".join(line.format(*row) for row in rows)
