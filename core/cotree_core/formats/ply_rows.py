"""The kernel that finds the rows of a PLY element, whose lists vary in length."""

from cotree_core._jit.jit import entry, signed
from cotree_core.model.arrays import Bytes, Floats, Ids

#: Given instead of the next place.
TRUNCATED, BAD_COUNT = -1, -2


@entry
def walk_rows(
    data: Bytes,
    words: Floats,
    big_endian: bool,
    layout: Ids,
    start: int,
    end: int,
    line_starts: Ids,
    found: Ids,
) -> tuple[int, int]:
    """Find the wanted properties' starts and sizes. Return the rows read, and the next place.

    `layout` gives each property's count width (0 for a scalar), item width and slot in `found`.
    If there are `line_starts`, each row has to itself the words from one of them to the next.
    """
    place = start
    for row in range(found.shape[2]):
        if len(line_starts):
            place, end = line_starts[row], line_starts[row + 1]
        for index in range(len(layout)):
            count_width, item_width, slot = layout[index, 0], layout[index, 1], layout[index, 2]
            if place + count_width > end:
                return row, TRUNCATED
            size = 1.0
            if count_width and len(words):
                size = words[place]
            elif count_width:
                size = 0.0
                for byte in range(count_width):
                    size = size * 256 + signed(
                        data[place + (byte if big_endian else count_width - 1 - byte)]
                    )
            place += count_width
            if size > (end - place) // item_width:
                return row, TRUNCATED
            if not size >= 0 or size != int(size):
                return row, BAD_COUNT
            if slot >= 0:
                found[0, slot, row] = place
                found[1, slot, row] = int(size)
            place += int(size) * item_width
    return found.shape[2], place
