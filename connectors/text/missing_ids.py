"""The words that databases and statistics packages write where there is nothing."""

from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.numerals import POINT, plain_numbers

#: MySQL's, PostgreSQL's and Hive's. Nobody is called that.
SURE_NULLS = ("\\N",)

#: These are nulls among numbers. Among words, NA may be Namibia.
USUAL_NULLS = (
    *SURE_NULLS,
    *("NULL", "null", "Null", "(null)", "[NULL]", "None", "nil", "undefined"),
    *("NA", "<NA>", "N/A", "n/a", "NaN", "nan"),
)

#: What is pointed out wherever it is read as an id.
LIKELY_NULLS = (*USUAL_NULLS, "#N/A")


def null_words(first: Fields, given: tuple[str, ...] | None) -> tuple[str, ...]:
    """What stands for nothing in a column that starts so. `given` is the value of `--null`."""
    if given is not None:
        return given and (*given, *SURE_NULLS)
    others = first[(first.lengths > 0) & ~first.among(USUAL_NULLS)]
    if not len(others):
        return (*SURE_NULLS, "NULL")
    return USUAL_NULLS if plain_numbers(others, POINT).is_number.all() else SURE_NULLS
