"""Markup that is no tag: Markdown's, reStructuredText's and BBCode's, and whatever holds code."""

import regex

# Elements of HTML, DocBook and Mallard whose content is not language.
_CODE_ELEMENTS = (
    "code|kbd|samp|tt|pre|cmd|sys|input|output|file|literal|command|filename|userinput|computeroutput|envar|function"
    "|varname|classname|systemitem|screen|programlisting|xliff:g"
)
_ATTRIBUTES = r"""(?: +[\w-]{1,32}=(?:"[^"\n]{0,256}"|'[^'\n]{0,256}'|[^\s\]"']{1,256})){1,16}"""
# Each match passes whole, and moves as a word does.
CODE_SPAN = regex.compile(
    rf"<(?P<name>{_CODE_ELEMENTS})(?:\s[^<>]{{0,512}})?(?<!/)>(?:(?!<(?P=name)[\s>]).){{0,2000}}?</(?P=name)>"
    r"""|<(?P<name>\w{1,32})\s[^<>]{0,256}?\btranslate=["']no["'][^<>]{0,256}>[^<>]{0,2000}</(?P=name)>"""
    r"|&lt;(?:/[A-Za-z][\w:-]{0,32}|[A-Za-z][\w:-]{0,32}(?:\s[^<>&\n]{0,256}=(?:(?!&[lg]t;)[^<>\n]){0,256})?\s?/?)&gt;"
    r"|``[^`\n]{1,512}``|(?<![\w`])(?::[\w-]{1,32}){1,2}:`(?![^`<\n]{1,256} <[^`\n]{1,512}>`)[^`\n]{1,256}`"
    rf"|\[(?P<name>[a-z][\w-]{{0,32}}){_ATTRIBUTES} ?/?\](?!.{{0,2000}}\[/(?P=name)\])"
    r"|\[(?P<name>code|img|url|email)\][^\[\]]{1,2000}\[/(?P=name)\]",
    regex.DOTALL,
)
MAY_HAVE_CODE = regex.compile(r"</|&lt;|`|\[[a-z]")
_TARGET = (
    r"\((?:[^\s()]|\([^\s()]{0,128}\)){0,1024}[./#:$%{](?:[^\s()]|\([^\s()]{0,128}\)){0,1024}(?: \"[^\"\n]{0,256}\")?\)"
)
_STARTS_TEXT = r"(?=[\p{L}\p{N}\p{Pi}\"'(\[{%$`\U00100000-\U0010fffd])"
# Each has the groups `open` and `close`, around text to translate. They are tried in this order.
PAIRS = [
    regex.compile(pattern, regex.DOTALL)
    for pattern in (
        rf"(?P<open>\[(?P<name>[A-Za-z][\w-]{{0,32}})(?:=[^\]\n]{{1,512}}|{_ATTRIBUTES})?\])"
        r"(?:(?!\[(?P=name)[\]= ]).){0,2000}?(?P<close>\[/(?P=name)\])",
        r"(?P<open>(?<![\w`])(?:(?::[\w-]{1,32}){1,2}:)?`)[^`<\n]{1,256}?(?P<close> <[^`\s]{1,512}>`_{0,2})",
        rf"(?P<open>!?\[)[^\[\]\n]{{1,256}}(?P<close>\]{_TARGET})",
        r"(?P<open>(?<![\w\]])\[)\p{L}[^\[\]\n]{1,256}(?P<close>\]\[[\w .-]{0,64}\])(?![\[\w])",
        rf"(?P<open>(?<![\w*\\])\*\*\*?){_STARTS_TEXT}(?:(?!\*\*)[^\n]){{1,512}}?(?<=[^\s*])(?P<close>(?P=open))(?![\w*])",
        rf"(?P<open>(?<![\w*\\])\*){_STARTS_TEXT}[^*\n]{{1,512}}(?<=[^\s*/.])\.?(?P<close>\*)(?![\w*])",
        r"(?P<open>(?<![\w\\])__)(?=[^_\n]{0,512} )[^\s_][^_\n]{0,512}(?<=\S)(?P<close>__)(?!\w)",
        r"(?P<open>(?<![\w\\/.-])_)\p{L}[^_\n]{0,512}(?<=\S)(?P<close>_)(?![\w/-])",
        r"(?P<open>(?<![\w~])~~)[^\s~][^~\n]{0,512}(?<=\S)(?P<close>~~)(?![\w~])",
    )
]
MAY_HAVE_PAIRS = regex.compile(r"\[/|>`|\][(\[]|[^\s*]\*|[^\s_]_(?![^\W_])|~~")
