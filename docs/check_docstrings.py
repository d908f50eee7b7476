"""Check the docstring of every public callable with numpydoc. ``make lint`` runs this."""

import inspect
import sys

from conf import RESULTS
from numpydoc.validate import validate

import transferops as to

CHECKS = {
    *("GL06", "GL07", "GL08"),  # a docstring exists, and its sections are known and in order
    *("SS01", "SS03"),  # it has a summary that is a sentence
    *("PR01", "PR02", "PR03", "PR04", "PR07", "PR10"),  # each parameter has a type and a text
    *("RT01", "RT03"),  # so has the result
}
PARAMETER_CHECKS = {code for code in CHECKS if code.startswith("PR")}


def public_callables(module, prefix):
    """Yield the full name of each callable, and the checks that apply to it."""
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(value):
            yield from public_callables(value, path)
        elif inspect.isclass(value):
            # Users do not call the constructor of a result, which lists attributes instead.
            is_result = issubclass(value, Exception) or name in RESULTS
            yield path, CHECKS - PARAMETER_CHECKS if is_result else CHECKS
            for member, method in inspect.getmembers(value, inspect.isroutine):
                is_own = (getattr(method, "__module__", None) or "").startswith("transferops")
                inherits_docstring = not method.__doc__ and inspect.getdoc(method)
                if (
                    is_own
                    and not inherits_docstring
                    and (member == "__call__" or not member.startswith("_"))
                ):
                    yield f"{path}.{member}", CHECKS
        elif callable(value):
            yield path, CHECKS


if __name__ == "__main__":
    problems = [
        f"{path}: {code} {message}"
        for path, checks in public_callables(to, "transferops")
        for code, message in validate(path)["errors"]
        if code in checks
    ]
    print(*problems, f"{len(problems)} problems in the public docstrings", sep="\n")
    sys.exit(bool(problems))
