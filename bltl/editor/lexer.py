"""Highlighting for Pygments, and so for Sphinx, MkDocs and minted."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from bltl.editor import vocabulary
from bltl.editor.vocabulary import NAME

_NOT_USED_AS_NAME = r"\b(?![ \t]*['=:*/^,)\]<>])"
_OPERAND = r"[ \t]*[(!¬]|[ \t]+[\w\[□◇○]"
_LETTER_OR_WORD = r"(?![ \t]+(?:in|and|or|then|else|for)\b)"


class BltlLexer(RegexLexer):
    name = "bltl"
    aliases: ClassVar[list[str]] = ["bltl"]
    filenames: ClassVar[list[str]] = ["*.bltl"]
    mimetypes: ClassVar[list[str]] = ["text/x-bltl"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"?', String),
            (r"([0-9]+(\.(?!\.)[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", Number),
            (r"(import)([ \t]+)([\w.]+)", bygroups(Keyword.Namespace, Whitespace, Name.Namespace)),
            (
                rf"(def|pattern|region)([ \t]+)({NAME})",
                bygroups(Keyword, Whitespace, Name.Function),
            ),
            (rf"(system|spec)([ \t]+)({NAME})", bygroups(Keyword, Whitespace, Name.Class)),
            (words(vocabulary.KEYWORDS, suffix=_NOT_USED_AS_NAME), Keyword),
            (words(vocabulary.CONNECTING_WORDS, suffix=r"\b"), Keyword),
            (words(vocabulary.CONSTANTS, suffix=r"\b"), Keyword.Constant),
            (r"[GF](?=\[[^\]\n]*,[^\]\n]*\][ \t]*[\w(!])", Operator.Word),
            (
                words(vocabulary.TEMPORAL, suffix=rf"\b(?={_OPERAND}){_LETTER_OR_WORD}"),
                Operator.Word,
            ),
            (
                words(vocabulary.FUNCTIONS | vocabulary.DISTRIBUTIONS, suffix=r"(?=\()"),
                Name.Builtin,
            ),
            (rf"({NAME})(['′’])", bygroups(Name.Variable, Operator)),
            (NAME, Name),
            (r"[()\[\]{},;:]", Punctuation),
            (r"\.\.|.", Operator),
        ]
    }
