"""Integral operators."""


class IntegralOperator:
    """An integral operator."""
