"""A formula as a tree. This says what is to be worked out, and each engine does that by itself.

A leaf is a number or a name. Trees cannot be changed, so one can be a branch of many others.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

DEEPEST_FORMULA = 100  # operations within each other
LARGEST_FORMULA = 1000  # numbers, names and operations

COMPARISONS = ("less", "at_most", "greater", "at_least", "equal", "unequal")
OF_A_FISH = frozenset({"z", "age", "mature", "weight"})


class Operation(NamedTuple):
    name: str
    arguments: "tuple[Tree, ...]"


class Lookup(NamedTuple):
    """The value at a position, from 0. The last holds for all later ones."""

    position: "Tree"
    values: tuple[float, ...]


class Lines(NamedTuple):
    """Straight lines between points, and level beyond the first and the last."""

    along: "Tree"
    points: tuple[float, ...]
    values: tuple[float, ...]


Tree: TypeAlias = float | str | Operation | Lookup | Lines


def operation(name: str, *arguments: Tree) -> Operation:
    return Operation(name, arguments)


def branches(tree: Tree) -> tuple[Tree, ...]:
    if isinstance(tree, Operation):
        return tree.arguments
    if isinstance(tree, Lookup):
        return (tree.position,)
    if isinstance(tree, Lines):
        return (tree.along,)
    return ()


def walk(tree: Tree) -> Iterator[Tree]:
    """Yield a tree and all within it. A branch that is shared comes once."""
    seen = set()
    waiting = [tree]
    while waiting:
        branch = waiting.pop()
        if id(branch) not in seen:
            seen.add(id(branch))
            waiting.extend(branches(branch))
            yield branch


def names_in(tree: Tree) -> frozenset[str]:
    return frozenset(branch for branch in walk(tree) if isinstance(branch, str))


def comparisons_in(tree: Tree) -> list[Operation]:
    return [one for one in walk(tree) if isinstance(one, Operation) and one.name in COMPARISONS]


def comparisons_of_length(tree: Tree) -> list[Operation]:
    """Return the comparisons that can make a formula jump at some length."""
    return [comparison for comparison in comparisons_in(tree) if "z" in names_in(comparison)]


def substituted(tree: Tree, values: Mapping[str, Tree]) -> Tree:
    """Return a tree with these values in place of their names."""
    if isinstance(tree, str):
        return values.get(tree, tree)
    if isinstance(tree, Operation):
        return Operation(tree.name, tuple([substituted(one, values) for one in tree.arguments]))
    if isinstance(tree, Lookup):
        return tree._replace(position=substituted(tree.position, values))
    if isinstance(tree, Lines):
        return tree._replace(along=substituted(tree.along, values))
    return tree


class Extent(NamedTuple):
    size: int  # with a shared branch counted each time
    depth: int

    @property
    def excess(self) -> str | None:
        """Say which limit it passes, if any."""
        if self.depth > DEEPEST_FORMULA:
            return f"has operations nested over {DEEPEST_FORMULA} deep"
        if self.size > LARGEST_FORMULA:
            return f"has over {LARGEST_FORMULA:,} numbers, names and operations"
        return None


def extent(tree: Tree, known: dict[int, Extent] | None = None) -> Extent:
    """`known` holds the extents found so far, by the id of a branch that is still alive."""
    if known is None:
        known = {}
    within = branches(tree)
    if not within:
        return Extent(size=1, depth=0)
    if id(tree) not in known:
        size = 1
        depth = 0
        for branch in within:
            of_branch = extent(branch, known)
            size += of_branch.size
            depth = max(depth, of_branch.depth)
        known[id(tree)] = Extent(size, depth + 1)
    return known[id(tree)]
