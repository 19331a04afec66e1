"""How the texts and pictures of all results put a confidence and a p-value."""


def confidence(alpha: float) -> str:
    """With enough digits that 6 sigma is not 100%."""
    return f"{100 * (1 - alpha):.9g}%"


def p_text(p_value: float, *, is_bound: bool) -> str:
    return f"{'<= ' if is_bound else ''}{p_value:.3g}"
