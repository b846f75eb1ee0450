"""The subset of SQL that `--where` takes."""

import math
from decimal import Decimal
from functools import cache

import lark
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import UsageError, notice
from .conditions import (
    KEYWORDS,
    Column,
    Compare,
    Condition,
    IsNull,
    Junction,
    Like,
    Not,
    Operand,
    Search,
    Time,
    as_sql,
)

_GRAMMAR = r"""
?any_of: all_of ("OR"i all_of)*
?all_of: negation ("AND"i negation)*
?negation: "NOT"i negation -> negate
    | "(" any_of ")"
    | operand -> is_true
    | operand COMPARATOR operand -> compare
    | operand TILDE text -> tilde
    | operand "IS"i [not] constant -> is_constant
    | operand [not] "IN"i "(" operand ("," operand)* ")" -> is_in
    | operand [not] "BETWEEN"i operand "AND"i operand -> between
    | operand [not] like_word text ["ESCAPE"i text] -> like
    | operand [not] ("REGEXP"i | "RLIKE"i) text -> regexp
    | NAME "(" operand "," text ")" -> call
!not: "NOT"i
!like_word: "LIKE"i | "ILIKE"i
!constant: "NULL"i | "TRUE"i | "FALSE"i
?operand: constant | text | NUMBER -> number | NAME -> name | QUOTED_NAME -> quoted_name
    | NAME text -> time
text: TEXT

COMPARATOR: "<>" | "!=" | "<=" | ">=" | "==" | "=" | "<" | ">"
TILDE: /!?~\*?/
NAME: /([^\W\d]|[@$])[\w@$]*(\.[\w@$]+)*/
QUOTED_NAME: /"([^"]|"")+"/ | /`([^`]|``)+`/
TEXT: /'([^']|'')*'/
NUMBER: /[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,3})?(?![\w.])/i
%ignore /\s+/
"""
_MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SEARCHES = ("regexp_matches", "regexp_like", "regexp_contains")
_MOST_DEPTH = 100
_SYNTAX_HELP = (
    "It takes comparisons, AND, OR, NOT, IN, BETWEEN, LIKE, ILIKE, IS NULL and ~. Text goes in "
    "'single quotes', and an unusual field's name in \"double quotes\""
)


class _Refused(Exception):
    """The text parses, but is not a valid condition. The message follows the flag's name."""


def parse(text: str, flag: str) -> Condition:
    try:
        text.encode()
        condition: Condition = _parser().parse(text)  # type: ignore[assignment]
    except lark.UnexpectedInput as error:
        is_at_end = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        at = error.pos_in_stream or 0
        problem = "ends too soon" if is_at_end else f"goes wrong at {text[at : at + 30]!r}"
        raise UsageError(f"{flag} {problem}. {_SYNTAX_HELP}") from None
    except UnicodeError:
        raise UsageError(f"{flag} is not valid text") from None
    except _Refused as error:
        raise UsageError(f"{flag} {error}") from None
    if _depth(condition) > _MOST_DEPTH:
        raise UsageError(f"{flag} is nested over {_MOST_DEPTH} deep")
    return condition


def _depth(condition: Condition) -> int:
    level, depth = [condition], 0
    while level:
        inside = [one.part for one in level if isinstance(one, Not)]
        level = inside + [part for one in level if isinstance(one, Junction) for part in one.parts]
        depth += 1
    return depth


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="any_of", parser="lalr", transformer=_Builder())


@lark.v_args(inline=True)
class _Builder(lark.Transformer[lark.Token, Condition]):
    """A method for each rule of the grammar."""

    def any_of(self, *parts: Condition) -> Condition:
        return Junction("OR", parts)

    def all_of(self, *parts: Condition) -> Condition:
        return Junction("AND", parts)

    def negate(self, part: Condition) -> Condition:
        return Not(part)

    def is_true(self, value: Operand) -> Condition:
        return _compare(value, "=", True)

    def compare(self, left: Operand, operator: str, right: Operand) -> Condition:
        if left is None or right is None:
            notice("a comparison with NULL is never true; to find missing values, write IS NULL")
        if operator in ("<>", "!="):
            return Not(_compare(left, "=", right))
        return _compare(left, "=" if operator == "==" else str(operator), right)

    def tilde(self, value: Operand, operator: str, pattern: str) -> Condition:
        search = _search(value, f"(?i){pattern}" if operator.endswith("*") else pattern)
        return Not(search) if operator.startswith("!") else search

    def is_constant(self, value: Operand, negated: object, constant: bool | None) -> Condition:
        if constant is None:
            return _negated_if(negated, IsNull(value))
        is_known = Not(IsNull(value))
        return _negated_if(negated, Junction("AND", (is_known, _compare(value, "=", constant))))

    def is_in(self, value: Operand, negated: object, *choices: Operand) -> Condition:
        by_kind: dict[object, list[Operand]] = {}
        for choice in choices:
            kind = choice if isinstance(choice, Column) else type(choice)
            by_kind.setdefault(kind, []).append(choice)
        parts = tuple(
            _compare(value, "=", group[0])
            if isinstance(group[0], Column)
            else Compare(value, "=", tuple(group))
            for group in by_kind.values()
        )
        return _negated_if(negated, parts[0] if len(parts) == 1 else Junction("OR", parts))

    def between(self, value: Operand, negated: object, low: Operand, high: Operand) -> Condition:
        parts = _compare(value, ">=", low), _compare(value, "<=", high)
        return _negated_if(negated, Junction("AND", parts))

    def like(
        self, value: Operand, negated: object, word: str, pattern: str, escape: str | None
    ) -> Condition:
        if escape is not None and len(escape) != 1:
            raise _Refused(f"needs one character after ESCAPE, not {as_sql(escape)}")
        return _negated_if(negated, Like(value, pattern, word == "ILIKE", escape or ""))

    def like_word(self, word: str) -> str:
        return word.upper()

    def regexp(self, value: Operand, negated: object, pattern: str) -> Condition:
        return _negated_if(negated, _search(value, pattern))

    def call(self, name: str, value: Operand, pattern: str) -> Condition:
        if name.lower() == "regexp_full_match":
            _search(value, pattern)
            return _search(value, rf"\A(?:{pattern})\z")
        if name.lower() not in _SEARCHES:
            raise _Refused(f"has no function {name}. {_SYNTAX_HELP}")
        return _search(value, pattern)

    def constant(self, word: str) -> bool | None:
        return {"NULL": None, "TRUE": True, "FALSE": False}[word.upper()]

    def text(self, token: str) -> str:
        return _unquoted(token)

    def number(self, token: str) -> Decimal:
        if not math.isfinite(float(token)):
            raise _Refused(f"has a number that is too large: {token:.30}")
        return Decimal(token)

    def name(self, token: str) -> Column:
        if token.upper() in KEYWORDS:
            raise _Refused(f"has {token} where a field or a value should be")
        return Column(str(token))

    def quoted_name(self, token: str) -> Column:
        return Column(_unquoted(token))

    def time(self, word: str, text: str) -> Time:
        if word.upper() not in ("DATE", "TIMESTAMP", "TIMESTAMPTZ"):
            raise _Refused(f"has nothing between {word} and {as_sql(text)}. {_SYNTAX_HELP}")
        return Time(text)


def _unquoted(token: str) -> str:
    mark = token[0]
    return token[1:-1].replace(2 * mark, mark)


def _negated_if(negated: object, condition: Condition) -> Condition:
    return condition if negated is None else Not(condition)


def _compare(left: Operand, operator: str, right: Operand) -> Condition:
    """Builds a comparison, with the field on the left if there is one."""
    if isinstance(right, Column) and not isinstance(left, Column):
        return Compare(right, _MIRRORED[operator], (left,))
    return Compare(left, operator, (right,))


def _search(value: Operand, pattern: str) -> Condition:
    try:
        pc.match_substring_regex(pa.array([""]), pattern)
    except pa.ArrowInvalid as error:
        cause = str(error).removeprefix("Invalid regular expression: ")
        raise _Refused(f"has a regular expression that RE2 does not take: {cause}") from None
    return Search(value, pattern)
