"""A plant's terms at a share of their disturbances.

This follows section 9 of docs/theory/loop-certificate.md, which an envelope's words refer to.
"""

import ast
import re


def at_share(expression: object, disturbances: float, changes: float, is_load: bool) -> str:
    """Scale the added parts that depend on t alone by one share, and such factors by the other.

    The terms of a load, as f is, shrink towards zero. Any other part shrinks towards its start.
    """

    def scaled(node: ast.expr, is_added: bool, is_term: bool) -> str:
        text = ast.unparse(node)
        if not re.search(r"\bt\b", text):
            return f"({text})"
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub) and is_added:
            sign = "+" if isinstance(node.op, ast.Add) else "-"
            return (
                f"({scaled(node.left, True, is_term)} {sign} {scaled(node.right, True, is_term)})"
            )
        if not _has_state(node):
            start = "0" if is_term else re.sub(r"\bt\b", "0", text)
            return f"({start} + {disturbances if is_added else changes}*({text} - ({start})))"

        def inner(part: ast.expr) -> str:
            return scaled(part, _has_state(part), False)

        if isinstance(node, ast.Call):
            return f"{ast.unparse(node.func)}({inner(node.args[0])})"
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            return f"({inner(node.left)}*{inner(node.right)})"
        raise NotImplementedError(f"cannot scale {text}")

    return scaled(ast.parse(str(expression), mode="eval").body, True, is_load)


def _has_state(node: ast.expr) -> bool:
    return bool(re.search(r"\b[xu]\d", ast.unparse(node)))
