"""Names that have one meaning in one file and another in the next."""

from collections.abc import Collection, Mapping

from bltl.model.names import Definition, File, system_key
from bltl.syntax.diagnostics import Log, error
from bltl.syntax.source import Span
from bltl.syntax.tree import Node

BUILT_IN_VALUES = ("pi", "π", "step")


def parameters(definition: Definition) -> list[str]:
    node = definition.node
    takes_any = node.kind in ("def", "pattern", "region")
    return [token.text for token in node[1].children] if takes_any else []


def check_member(name: str, span: Span, file: File, system: str, home: File, log: Log) -> None:
    """`file` mentions a name that a system from `home` declares. It may have meant its own."""
    imports_system = any(found.home is home for found in file.imported.get(system_key(system), []))
    rivals = [file.own[name]] if name in file.own else file.imported.get(name, [])
    rivals = [rival for rival in rivals if not parameters(rival)]
    if imports_system:  # what the system's own file hides, it hides from its users too
        hidden = [home.own.get(name), *home.imported.get(name, [])]
        rivals = [rival for rival in rivals if rival not in hidden]
    if rivals:
        other = f"the definition at {rivals[0].span.source.name}:{rivals[0].span.line}"
    elif name in BUILT_IN_VALUES and not imports_system:
        other = "the built-in one"
    else:
        return
    message = f"`{name}` may be the `{name}` of system {system} here, or {other}"
    if rivals or name != "step":
        raise error(message, span, "rename one of them")
    log.warn(message, span, "the system's is taken; rename it to get the built-in")


def check_override(node: Node, file: File, home: File, functions: Collection[str]) -> None:
    """A `--set` value is read in the file of its constant, which may not be the one named."""
    if node.kind in ("name", "call"):
        name = node[0].text
        here, there = file.find(name, node.span), home.find(name, node.span)
        if here and here is not there and (there or name in (*functions, *BUILT_IN_VALUES)):
            message = f"`{name}` means one thing in {file.source.name}, and another in "
            raise error(message + home.source.name, node.span, "give the value itself")
    for child in node.children:
        check_override(child, file, home, functions)


def warn_of_definitions(
    file: File, used: Collection[Node], built_ins: Mapping[tuple[str, File], Span], log: Log
) -> None:
    """Defining a name again looks like changing it for an imported file, but does not."""
    for name, definition in file.own.items():
        for other in file.imported.get(name, []):
            if other.node in used and not other.home.standard:
                message = f"`{name}` hides the definition in {other.home.source.name}"
                log.warn(message, definition.span, "that file still uses its own; rename one")
    for (name, user), span in built_ins.items():
        if name in file.own and user is not file and not user.standard:
            message = f"this is the built-in `{name}`, not the one in {file.source.name}"
            log.warn(message, span, "a file sees only what it imports; rename that one")
