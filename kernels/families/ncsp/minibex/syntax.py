"""Minibex's grammar: from tokens to a tree of phrases, with no regard to what they mean."""

from collections.abc import Callable, Iterator
from typing import Final, NamedTuple

from treeswarm.kernels.families.ncsp.minibex.tokens import ModelError, Token, tokens_of

MAX_NESTING: Final = 200
RELATIONS: Final = ("=", "<=", ">=", "<", ">", "in")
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


class Program(NamedTuple):
    definitions: list[Phrase]  # of constants and functions before the variables
    variables: list[Phrase]
    functions: list[Phrase]
    constraints: list[Phrase]


class Parser:
    def __init__(self, text: str) -> None:
        self._tokens: Iterator[Token] = tokens_of(text)
        self._next = next(self._tokens)
        self._nesting = 0

    def program(self) -> Program:
        definitions = self._functions()
        if self._accept("constants"):
            definitions += self._declarations()
        definitions += self._functions()
        self._expect("variables", "`Variables`")
        variables, functions = self._declarations(), self._functions()
        self._expect("constraints", "`Constraints`")
        constraints = self._statements()
        self._accept(";")
        self._expect("eof", "nothing after the model's `end`")
        return Program(definitions, variables, functions, constraints)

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
            raise ModelError(self._next, f"the nesting is past the limit of {MAX_NESTING}")

    def _declarations(self) -> list[Phrase]:
        found = []
        while self._next.kind == "name":
            found.append(self._declaration())
            if not self._accept(";", ",") and self._next.kind == "name":
                raise self._surprise("`;`")
        return found

    def _declaration(self) -> Phrase:
        name = self._expect("name", "a name")
        sizes: list[Phrase] = []
        while len(sizes) < 2 and self._accept("["):
            sizes.append(self._sum())
            self._expect("]")
        sign = self._accept("in", "=")
        value = (Phrase("list", sign, (self._sum(),)),) if sign else ()
        return Phrase("define", name, (Phrase("list", name, tuple(sizes)), *value))

    def _functions(self) -> list[Phrase]:
        found = []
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
            found.append(Phrase("function", name, (*lists, result)))
        return found

    def _statements(self, closer: str = "end") -> list[Phrase]:
        self._nest(1)
        found = []
        while not self._accept(closer):
            if self._accept("for"):
                counter, span = self._counter()
                self._expect(";")
                found.append(Phrase("loop", counter, (span, *self._statements())))
            elif self._accept("{"):
                found += self._statements("}")
            elif self._next.kind == "eof":
                raise self._surprise(f"`{closer}`")
            elif not self._accept(";"):
                found.append(self._relation(closer))
        self._nest(-1)
        return found

    def _relation(self, closer: str) -> Phrase:
        if self._next.text == "integer":
            raise ModelError(self._next, "`integer` is not supported; floor(x) = x says the same")
        left = self._sum()
        if not (sign := self._accept(*RELATIONS)):
            raise self._surprise("an operator, or one of = <= >= < > in")
        right = self._sum()
        if self._next.kind != closer:
            self._expect(";", "an operator or `;`")
        return Phrase("relation", sign, (left, right))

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
        """Sums, products and powers in one loop, so that a bracket costs few stack frames."""
        self._nest(1)
        terms: list[Phrase] = []
        sign = None
        while not terms or (sign := self._accept("+", "-")):
            factors: list[Phrase] = []
            operator = None
            while not factors or (operator := self._accept("*", "/")):
                minus = self._signs()
                powers = [self._operand()]
                while caret := self._accept("^"):
                    powers.append(_link(caret, _signed(self._signs(), self._operand())))
                factors.append(_link(operator, _signed(minus, _chain(powers))))
            terms.append(_link(sign, _chain(factors)))
        self._nest(-1)
        return _chain(terms)

    def _signs(self) -> Token | None:
        minus = None
        while sign := self._accept("+", "-"):
            minus = minus if sign.kind == "+" else None if minus else sign
        return minus

    def _operand(self) -> Phrase:
        phrase, suffixes = self._atom(), 0
        while token := self._accept("(", "[", "'"):
            suffixes += 1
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
        if token := self._accept("number", "name"):
            return Phrase(token.kind, token)
        if not (token := self._accept("(", "[", "<")):
            raise self._surprise("a number, a name or `(`")
        first = self._sum()
        if token.kind != "(":
            self._expect(",")
            parts = first, self._sum()
            self._expect("]" if token.kind == "[" else ">")
            return Phrase("interval" if token.kind == "[" else "ball", token, parts)
        if sign := self._accept(",", ";"):
            items = first, *self._joined(self._sum, sign.kind)
            first = Phrase("row" if sign.kind == "," else "column", token, items)
        self._expect(")", "an operator or `)`")
        return first


def _link(operator: Token | None, operand: Phrase) -> Phrase:
    return Phrase("list", operator, (operand,)) if operator else operand


def _chain(links: list[Phrase]) -> Phrase:
    return Phrase("chain", links[0].token, tuple(links)) if len(links) > 1 else links[0]


def _signed(minus: Token | None, operand: Phrase) -> Phrase:
    return Phrase("unary", minus, (operand,)) if minus else operand
