"""Minibex's grammar: from tokens to a tree of phrases, with no regard to what they mean."""

from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from treeswarm.kernels.families.ncsp.minibex.tokens import (
    ModelError,
    Token,
    bracket_deeper_than,
    tokens_of,
)

MAX_NESTING: Final = 200
RELATIONS: Final = ("=", "<=", ">=", "<", ">", "in")
_SIGNS: Final = ("+", "-")
_new: Final = tuple.__new__  # It makes a NamedTuple in half the time of its constructor.
_TOO_DEEP: Final = f"the nesting is past the limit of {MAX_NESTING}"
_LONE_DOMAIN: Final = (
    "this variable has no domain, so it may be any real number. As in IBEX, `p, q in [0,3]` gives "
    "a domain to q alone."
)
_LOOSE_SIGN: Final = (
    "this plus or minus applies only to what follows it directly. IBEX applies it to the rest of "
    "the product, and reads a/-b*c as a/-(b*c), and a^-b*c as a^-(b*c). Brackets settle it."
)
_TOWER: Final = "as in IBEX, a^b^c is read as (a^b)^c, and not as a^(b^c). Brackets settle it."
_ADVICE: Final = {
    "**": "powers are written with ^",
    "!=": "a constraint cannot say `not equal`",
    ":=": "a name is given its value with =",
    "minimize": "optimisation is not supported",
    "parameters": "a Parameters block is not supported; declare them as variables",
}


class Phrase(NamedTuple):
    """
    number, name   the token says which
    chain          operands, each but the first wrapped in a phrase whose token is its operator
    unary          the token is - or '
    apply, element the thing, and what follows it in round or square brackets
    row, column    its items
    interval, ball its bounds; or its middle and radius
    range          none, for a lone colon; or its ends
    loop           the token is the counter: its range, and its body
    define         the token is the name: its sizes, and perhaps its value or domain
    relation       its sides
    function       the token is the name: its parameters, its body, and its result
    list           any of these
    """

    kind: str
    token: Token
    parts: tuple["Phrase", ...] = ()


class Parser:
    """Its three sections are read in order and on demand, so that a model which passes a limit is
    refused without reading the rest."""

    def __init__(self, text: str) -> None:
        if token := bracket_deeper_than(MAX_NESTING, text):
            raise ModelError(token, _TOO_DEEP)
        self._tokens: Iterator[Token] = tokens_of(text)
        self._next = next(self._tokens)
        self._text, self._nesting = text, 0
        self.doubts: dict[str, list[Token]] = {}  # Each warning, and the places that it is about.

    def definitions(self) -> Iterator[Phrase]:
        """Of the constants and functions before the variables."""
        yield from self.functions()
        if self._accept("constants"):
            # IBEX lets a program change a constant that has a star. To a solver it is a constant.
            while self._accept("*") or self._next.kind == "name":
                yield self._declaration()
                self._end_declaration()
        yield from self.functions()

    def variables(self) -> Iterator[Phrase]:
        self._expect("variables", "`Variables`")
        bare = None  # an earlier name in this list that has no domain
        while self._next.kind == "name":
            yield (declaration := self._declaration())
            if len(declaration.parts) == 1:
                bare = bare or declaration.token
            elif bare:
                self._doubt(_LONE_DOMAIN, bare)
                bare = None
            bare = bare if self._next.kind == "," else None
            self._end_declaration()

    def constraints(self) -> Iterator[Phrase]:
        self._expect("constraints", "`Constraints`")
        yield from self._statements()
        self._accept(";")
        self._expect("eof", "nothing after the model's `end`")

    def text_left(self) -> str:
        return self._text[self._next.offset :]

    def _doubt(self, warning: str, token: Token) -> None:
        self.doubts.setdefault(warning, []).append(token)

    def _take(self) -> Token:
        token = self._next
        self._next = next(self._tokens, token)
        return token

    def _accept(self, *kinds: str) -> Token | None:
        return self._take() if self._next.kind in kinds else None

    def _expect(self, kind: str, wanted: str = "") -> Token:
        if self._next.kind != kind:
            raise self._surprise(wanted or f"`{kind}`")
        return self._take()

    def _surprise(self, wanted: str) -> ModelError:
        found = self._next
        return ModelError(found, _ADVICE.get(found.kind, f"expected {wanted}, and found {found}"))

    def _nest(self, levels: int) -> None:
        self._nesting += levels
        if self._nesting > MAX_NESTING:
            raise ModelError(self._next, _TOO_DEEP)

    def _end_declaration(self) -> None:
        if not self._accept(";", ",") and self._next.kind == "name":
            raise self._surprise("`;`")

    def _declaration(self) -> Phrase:
        name = self._expect("name", "a name")
        sizes: list[Phrase] = []
        while len(sizes) < 2 and self._accept("["):
            sizes.append(self._sum())
            self._expect("]")
        sign = self._accept("in", "=")
        value = (Phrase("list", sign, (self._sum(),)),) if sign else ()
        return Phrase("define", name, (Phrase("list", name, tuple(sizes)), *value))

    def functions(self) -> Iterator[Phrase]:
        while self._accept("function"):
            name = self._expect("name", "the function's name")
            self._expect("(")
            parameters, body = self._joined(self._declaration, ","), []
            self._expect(")")
            while not self._accept("return"):
                body.append(self._declaration())
                self._expect(";")
            result = self._sum()
            self._accept(";")
            self._expect("end")
            self._accept(";")
            lists = (Phrase("list", name, tuple(parts)) for parts in (parameters, body))
            yield Phrase("function", name, (*lists, result))

    def _statements(self, closer: str = "end") -> Iterator[Phrase]:
        self._nest(1)
        while not self._accept(closer):
            if self._accept("for"):
                counter, span = self._counter()
                self._expect(";")
                yield Phrase("loop", counter, (span, *self._statements()))
            elif self._accept("{"):
                yield from self._statements("}")
            elif self._next.kind == "eof":
                raise self._surprise(f"`{closer}`")
            elif not self._accept(";"):
                yield self._relation(closer)
        self._nest(-1)

    def _relation(self, closer: str) -> Phrase:
        phrase = self._related(self._sum())
        if phrase.kind == "apply" and phrase.token.text == "integer":
            raise ModelError(phrase.token, "`integer` is not supported; floor(x) = x says the same")
        if phrase.kind != "relation":
            raise self._surprise("an operator, or one of = <= >= < > in")
        if self._next.kind != closer:
            self._expect(";", "an operator or `;`")
        return phrase

    def _related(self, left: Phrase) -> Phrase:
        if self._next.kind not in RELATIONS:
            return left
        return Phrase("relation", self._take(), (left, self._sum()))

    def _counter(self) -> tuple[Token, Phrase]:
        name = self._expect("name", "the counter's name")
        self._expect("=")
        first, colon = self._sum(), self._expect(":")
        return name, Phrase("range", colon, (first, self._sum()))

    def _joined(self, item: Callable[[], Phrase], sign: str) -> list[Phrase]:
        items = [item()]
        while self._accept(sign):
            items.append(item())
        return items

    def _sum(self) -> Phrase:
        if self._nesting >= MAX_NESTING:
            raise ModelError(self._next, _TOO_DEEP)
        self._nesting += 1
        terms = [self._product()]
        while self._next.kind in _SIGNS:
            terms.append(_new(Phrase, ("list", self._take(), (self._product(),))))
        self._nesting -= 1
        return _chain(terms)

    def _product(self) -> Phrase:
        """In IBEX a sign applies to all the rest of the product, which matters after / and ^."""
        factors: list[Phrase] = []
        operator = loose_sign = None
        while True:
            if operator and operator.kind == "/" and self._next.kind in _SIGNS:
                loose_sign = self._next
            minus = self._signs() if self._next.kind in _SIGNS else None
            factor = self._operand()
            if self._next.kind == "^":
                factor, exponent_sign = self._power(factor)
                loose_sign = loose_sign or exponent_sign
            if minus:
                factor = _signed(minus, factor)
            factors.append(_new(Phrase, ("list", operator, (factor,))) if operator else factor)
            if self._next.kind not in ("*", "/"):
                return _chain(factors) if operator else factor
            if loose_sign:
                self._doubt(_LOOSE_SIGN, loose_sign)
            operator, loose_sign = self._take(), None

    def _power(self, base: Phrase) -> tuple[Phrase, Token | None]:
        """And the sign of its last exponent."""
        links, sign = [base], None
        while caret := self._accept("^"):
            if len(links) == 2:
                self._doubt(_LOOSE_SIGN if sign else _TOWER, sign or caret)
            sign = self._next if self._next.kind in _SIGNS else None
            links.append(Phrase("list", caret, (_signed(self._signs(), self._operand()),)))
        return _chain(links), sign

    def _signs(self) -> Token | None:
        minus = None
        while sign := self._accept("+", "-"):
            minus = minus if sign.kind == "+" else None if minus else sign
        return minus

    def _operand(self) -> Phrase:
        phrase, suffixes = self._atom(), 0
        while self._next.kind in ("(", "[", "'"):
            token, suffixes = self._take(), suffixes + 1
            if suffixes > 8:
                raise ModelError(token, "there are too many indices in a row")
            if token.kind == "'":
                phrase = Phrase("unary", token, (phrase,))
            elif token.kind == "[":
                phrase = Phrase("element", phrase.token, (phrase, self._sum()))
                self._expect("]")
            elif phrase.kind == "name" and phrase.token.text.lower() == "sum":
                counter, span = self._counter()
                self._expect(",")
                phrase = Phrase("loop", counter, (span, self._sum()))
                self._expect(")")
            else:
                arguments = [self._argument()]
                while self._accept(","):
                    arguments.append(self._argument())
                phrase = Phrase("apply", phrase.token, (phrase, *arguments))
                self._expect(")", "an operator, `,` or `)`")
        return phrase

    def _argument(self) -> Phrase:
        if colon := self._accept(":"):
            return Phrase("range", colon)
        first = self._sum()
        return (
            Phrase("range", colon, (first, self._sum())) if (colon := self._accept(":")) else first
        )

    def _atom(self) -> Phrase:
        if self._next.kind in ("number", "name"):
            return _new(Phrase, (self._next.kind, self._take(), ()))
        if not (token := self._accept("(", "[", "<")):
            raise self._surprise("a number, a name or `(`")
        first = self._sum()
        if token.kind != "(":
            self._expect(",")
            parts = first, self._sum()
            self._expect("]" if token.kind == "[" else ">")
            return Phrase("interval" if token.kind == "[" else "ball", token, parts)
        first = self._related(first)
        if sign := self._accept(",", ";"):
            items = first, *self._joined(self._sum, sign.kind)
            first = Phrase("row" if sign.kind == "," else "column", token, items)
        self._expect(")", "an operator or `)`")
        return first


def _chain(links: list[Phrase]) -> Phrase:
    return _new(Phrase, ("chain", links[0].token, tuple(links))) if len(links) > 1 else links[0]


def _signed(minus: Token | None, operand: Phrase) -> Phrase:
    return Phrase("unary", minus, (operand,)) if minus else operand
