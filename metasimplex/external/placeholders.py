"""Writes the variables into a command or a template, where it has {NAME} or {NAME:format}."""

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

_NAME = r"[^\W\d]\w*+"
_FIELD = rf"(?P<name>{_NAME})(?::(?P<format>[^\s{{}}]{{1,20}}| \d*\.\d+[eEfFgGD]))?"
_ESCAPED = r"\{(?P<escaped>\{(?P<inner>\w++)(?::[^\s{}]{1,20})?\})\}"
# A template may be JSON, where } follows a placeholder, or a script, which has its own ${NAME}.
IN_TEMPLATE = re.compile(rf"{_ESCAPED}|(?<!\$)\{{{_FIELD}\}}")
IN_COMMAND = re.compile(rf"{_ESCAPED}|(?<!\{{)\{{{_FIELD}\}}(?!\}})")
_FORMAT = re.compile(
    r"(?P<flags>(?:.?[<>^])?[-+ ]?#?0?)(?P<width>[1-9]\d{0,2})?(?P<digits>\.\d\d?)?"
    r"(?P<type>[eEfFgGdD])?"
)


def names_in(text: str, form: re.Pattern[str], known: Collection[str]) -> Iterator[str]:
    """Yield the names in braces, known or not, once the formats of the known are seen to work."""
    for match in form.finditer(text):
        name, spec = match["name"], match["format"]
        if name in known and spec:
            parts = _FORMAT.fullmatch(spec)
            if not parts or (parts["type"] == "d" and parts["digits"]):
                raise ValueError(
                    f"{match[0]} has no format that can be used; write one such as "
                    f"{{{name}:.6e}} or {{{name}:10}}, or {{{match[0]}}} for the braces themselves"
                )
        if name and (name in known or not spec or re.search(r"\.\d+[efgEFGD]$", spec)):
            yield name


def filled(text: str, form: re.Pattern[str], values: Mapping[str, float]) -> str:
    """Replace the placeholders of these names. {{NAME}} gives {NAME}."""

    def replacement(match: re.Match[str]) -> str:
        if match["escaped"]:
            is_plain = form is IN_COMMAND and ":" not in match[0]
            return match["escaped"] if match["inner"] in values or is_plain else match[0]
        if match["name"] not in values:
            return match[0]
        try:
            return _formatted(values[match["name"]], match["format"])
        except ValueError as error:
            raise ValueError(f"cannot write {match[0]}: {error}") from None

    return form.sub(replacement, text)


def as_text(value: float) -> str:
    """Write a number in full, and plainly: many programs take -1e-05 for an option."""
    if value == 0 or 1e-15 < abs(value) < 1e15:
        return np.format_float_positional(value + 0.0, trim="-")
    return repr(float(value))


def _formatted(value: float, spec: str | None) -> str:
    """Apply Python's format, Fortran's D, or a bare width. A width is never exceeded."""
    if not (parts := _FORMAT.fullmatch(spec or "")) or not spec:
        return as_text(value)
    width, kind = int(parts["width"] or 0), parts["type"]
    if kind == "d":
        if not float(value).is_integer():
            raise ValueError(f"{value!r} is not whole; give the variable increment = 1")
        text = format(int(value), spec)
    elif kind == "D":
        text = format(float(value), spec[:-1] + "E").replace("E", "D")
    elif kind or parts["digits"] or not width:
        text = format(float(value), spec)
    else:
        alignment = re.match(r".?[<>^]", parts["flags"])
        text = format(_most_digits(value, width), f"{alignment[0] if alignment else '>'}{width}")
    if len(text) > width > 0:
        raise ValueError(f"{text} is wider than {width} columns")
    return text


def _most_digits(value: float, width: int) -> str:
    """Return the nearest text that fits. It has a point, or Fortran would supply its own."""
    plain, rounded = np.format_float_positional, np.format_float_scientific
    texts = [plain(value, precision=digits, trim="0") for digits in range(min(width, 40) + 1)]
    texts += [rounded(value, precision=digits, trim=".", exp_digits=1) for digits in range(17)]
    texts = [text.replace("e+", "e") for text in texts]
    texts += [text[:-1] for text in texts if text.endswith(".0")]
    fitting = [text for text in texts if len(text) <= width and (float(text) or not value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=as_text(value) + ".")
