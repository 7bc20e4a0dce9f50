"""The DPT dictionary and the offset index."""

from collections import defaultdict
from itertools import count

from .fields import Bits, ceil_div, ceil_lg, digits, floor_lg


def dpt(page: Bits, alphabet: int, n: int, extras: int = 1) -> tuple[list[int], int]:
    """The `n` symbols, and the extra value."""
    if alphabet.bit_count() == 1:
        return [page.bits(floor_lg(alphabet)) for _ in range(n)], page.bits(ceil_lg(extras))
    low_bits = max(0, ceil_lg(extras) - 10)
    symbols, high = spill_tree(page, alphabet, n, ceil_div(extras, 2**low_bits))
    extra = (high << low_bits) + page.bits(low_bits)
    assert extra < extras
    return symbols, extra


def group_size(alphabet: int, n: int) -> tuple[int, int]:
    """The page's `s` and `g`."""
    for s in range(4, 25):
        g = next(g for g in count(1) if alphabet**g >= 2 ** (2 * s))
        if n // g < 2 ** (s - 4):
            break
    return s, g


def spill_tree(page: Bits, alphabet: int, n: int, extras: int) -> tuple[list[int], int]:
    s, g = group_size(alphabet, n)
    nodes, last = divmod(n, g)
    groups = alphabet**g

    # Sizes pass from the leaves up, and then spills from the root down.
    spills: dict[int, int] = defaultdict(lambda: 1)
    width, kept = {}, {}
    for node in range(nodes, 0, -1):
        pairs = spills[2 * node] * spills[2 * node + 1]
        width[node] = floor_lg((groups >> s) * pairs)
        kept[node] = 2 ** width[node] // pairs
        spills[node] = ceil_div(groups, kept[node])

    spill = {}
    root, spill[1] = divmod(page.bits(ceil_lg(extras * alphabet**last * spills[1])), spills[1])
    extra, last_group = divmod(root, alphabet**last)
    symbols = []
    for node in range(1, nodes + 1):
        left, right = 2 * node, 2 * node + 1
        low, pair = divmod(page.bits(width[node]), spills[left] * spills[right])
        spill[right], spill[left] = divmod(pair, spills[left])
        symbols += digits(spill[node] * kept[node] + low, alphabet, g)
    return symbols + digits(last_group, alphabet, last), extra


def offsets(page: Bits, n: int) -> list[int]:
    """The offsets, as positions in the page."""
    widths = [page.bits(5) for _ in range(3)]
    runs = [[page.bits(width) for width in [*widths, 5]] for _ in range(ceil_div(n, 32))]
    residuals, found = page.at, []
    for top, slope, before, width in runs:
        assert page.at == residuals + 32 * before
        found += [top - slope * (31 - j) - page.bits(width) for j in range(min(32, n - len(found)))]
    return [page.at + offset for offset in found]
