"""Share one arena between buffers whose lifetimes do not overlap."""

from collections.abc import Sequence


def pack_by_lifetime(buffers: Sequence[tuple[int, int, int]]) -> tuple[list[int], int]:
    """Offsets for (size, first use, last use) triples, largest placed first; and the total size."""
    offsets: dict[int, int] = {}
    for index in sorted(range(len(buffers)), key=lambda i: -buffers[i][0]):
        size, first, last = buffers[index]
        taken = sorted(
            (offset, offset + buffers[other][0])
            for other, offset in offsets.items()
            if buffers[other][1] <= last and first <= buffers[other][2]
        )
        place = 0
        for start, end in taken:
            if place + size > start:
                place = max(place, end)
        offsets[index] = place
    placed = [offsets[index] for index in range(len(buffers))]
    return placed, max(
        (at + buffer[0] for at, buffer in zip(placed, buffers, strict=True)), default=0
    )
