"""A binary heap of vertices by (key, vertex number), least first, in which a key may be lowered."""

from typing import NamedTuple

import numpy as np

from motifwatch.core.arrays import Floats, Ints
from motifwatch.core.jit.kernels import lean_kernel


class Heap(NamedTuple):
    """The caller keeps the size. A popped vertex is left at `vertices[size - 1]`, as in heapsort."""

    keys: Floats
    """By vertex."""
    vertices: Ints
    """By place."""
    places: Ints
    """By vertex."""

    @staticmethod
    def level(vertex_count: int) -> "Heap":
        """Every vertex, all with the key 0."""
        vertices = np.arange(vertex_count, dtype=np.int64)
        return Heap(np.zeros(vertex_count), vertices, vertices.copy())


@lean_kernel
def settle(heap: Heap, vertex: int, place: int, key: float) -> None:
    """Put `vertex` at `place`, which is its own or the first free one, with a key no higher than before."""
    keys, vertices, places = heap
    keys[vertex] = key
    while place > 0:
        parent = vertices[(place - 1) >> 1]
        if keys[parent] < key or (keys[parent] == key and parent < vertex):
            break
        vertices[place], places[parent] = parent, place
        place = (place - 1) >> 1
    vertices[place], places[vertex] = vertex, place


@lean_kernel
def pop(heap: Heap, size: int) -> int:
    keys, vertices, places = heap
    least: int = vertices[0]
    last = vertices[size - 1]
    hole, child = 0, 1
    while child < size:
        if child + 1 < size:
            left, right = vertices[child], vertices[child + 1]
            child += keys[right] < keys[left] or (keys[right] == keys[left] and right < left)
        if child == size - 1:
            break
        vertices[hole], places[vertices[child]] = vertices[child], hole
        hole, child = child, 2 * child + 1
    settle(heap, last, hole, keys[last])
    vertices[size - 1], places[least] = least, size - 1
    return least
