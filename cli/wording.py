"""Results in plain words."""


def counted(number: int, singular: str, plural: str = "") -> str:
    """Such as "1 pair" and "2,000 pairs"."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def share_of(size: int, bound: int) -> str:
    """A percentage, rounded down so that it never claims more than is proven."""
    return f"{size * 10_000 // bound / 100 if bound else 100:.2f}%"


def closeness(size: int, bound: int) -> str:
    """How close to the maximum a matching is proven to be."""
    if size == bound:
        return "This is the maximum, and that is proven."
    return (
        f"This is proven to be at least {share_of(size, bound)} of the maximum: "
        f"no matching has more than {counted(bound, 'pair')}."
    )
