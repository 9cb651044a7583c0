"""A queue that gives the lowest key first, and equal keys in the order in which they came.

No key may be lower than the last that was taken. It is a radix heap (Ahuja et al., 1990) with a
byte for a digit. An entry waits in the list for the highest byte in which its key differs from that
last key, and for that byte's value. When its list comes up, it moves to one for a lower byte. So
an entry moves at most once for each byte, whatever the keys are.
"""

from typing import Any

import numpy as np

from morphchain.compiling.jit import helper
from morphchain.compiling.memory import at, leading_zeros, trailing_zeros

# A list is a chain of blocks, and a block's last item says where the next starts.
_BLOCK = 64
_LISTS = 8 * 256
_LOWEST = -(2**63)
# Places in the state: the last key, a chain of free blocks, the first unused place, one bit for
# each list that holds anything, and where each list is read and written.
_LAST, _FREE, _UNUSED, _FILLED = range(4)
_HEADS = _FILLED + _LISTS // 64
_TAILS = _HEADS + _LISTS

Arrays = tuple[Any, Any, Any]  # the state, the keys and the items


class Queue:
    def __init__(self, key_type: Any, item_type: Any) -> None:
        self._state = np.empty(_TAILS + _LISTS, np.int64)
        self._state[:_HEADS] = 0
        self._state[_LAST], self._state[_FREE] = _LOWEST, -1
        self._keys, self._items = np.empty(0, key_type), np.empty(0, item_type)
        self._pushes = 0

    def with_room_for(self, pushes: int) -> Arrays:
        """What the compiled functions take."""
        self._pushes += pushes
        used = int(self._state[_UNUSED])
        needed = used + pushes + pushes // 32
        needed += _BLOCK * (min(self._pushes, _LISTS) + 2)  # each list may start a block
        if needed > len(self._items) and used <= _BLOCK * _LISTS:  # resizing would clear all of it
            keys, items = (np.empty(needed, a.dtype) for a in (self._keys, self._items))
            keys[:used], items[:used] = self._keys[:used], self._items[:used]
            self._keys, self._items = keys, items
        elif needed > len(self._items):
            for array in (self._keys, self._items):
                array.resize(needed + needed // 8, refcheck=False)  # in place, where the system can
        return self._state, self._keys, self._items


@helper
def last_key(queue: Arrays) -> int:
    return queue[0][_LAST]  # type: ignore[no-any-return]


@helper
def push(queue: Arrays, key: int, item: int) -> None:
    state, keys, items = queue
    shift = 63 - leading_zeros(key ^ state[_LAST] | 1) & 56
    number = shift << 5 | (key ^ _LOWEST) >> shift & 255
    filled, bit = at(_FILLED + (number >> 6)), 1 << (number & 63)
    if state[filled] & bit:
        place = state[at(_TAILS + number)]
        if place & _BLOCK - 1 == _BLOCK - 1:
            following = _new_block(queue)
            items[at(place)] = following
            place = following * _BLOCK
    else:
        state[filled] |= bit
        place = _new_block(queue) * _BLOCK
        state[at(_HEADS + number)] = place
    keys[at(place)], items[at(place)] = key, item
    state[at(_TAILS + number)] = place + 1


@helper
def pop(queue: Arrays) -> int:
    """The next item, whose key is then `last_key`. Or -1 if there is none."""
    state, _, items = queue
    number = state[_LAST] & 255
    if not state[at(_FILLED + (number >> 6))] >> (number & 63) & 1:
        number = _next_list(queue)
        if number < 0:
            return -1
    place = _take(queue, number)
    return items[at(place)]  # type: ignore[no-any-return]


@helper
def coming(queue: Arrays, ahead: int) -> int:
    """A guess at the item that comes so many pops later, to prefetch for. It may be anything."""
    state, _, items = queue
    place = state[at(_HEADS + (state[_LAST] & 255))]
    return items[at(min(place + ahead, place | _BLOCK - 1))]  # type: ignore[no-any-return]


@helper
def _new_block(queue: Arrays) -> int:
    state, _, items = queue
    block = state[_FREE]
    if block >= 0:
        state[_FREE] = items[at(block * _BLOCK + _BLOCK - 1)]
    else:
        block = state[_UNUSED] // _BLOCK
        state[_UNUSED] += _BLOCK
    return block  # type: ignore[no-any-return]


@helper
def _take(queue: Arrays, number: int) -> int:
    """Takes a list's first entry off it. Its place keeps it until the next push."""
    state, _, items = queue
    place = state[at(_HEADS + number)]
    is_last, link = place + 1 == state[at(_TAILS + number)], at(place | _BLOCK - 1)
    if not is_last and place + 1 != np.int64(link):
        state[at(_HEADS + number)] = place + 1
        return place  # type: ignore[no-any-return]
    if is_last:
        state[at(_FILLED + (number >> 6))] ^= 1 << (number & 63)
    else:
        state[at(_HEADS + number)] = items[link] * _BLOCK
    items[link], state[_FREE] = state[_FREE], place // _BLOCK
    return place  # type: ignore[no-any-return]


@helper
def _next_list(queue: Arrays) -> int:
    """Makes the lowest key the last, and returns the list that then holds its entries."""
    state, keys, items = queue
    word = 0
    while not state[at(_FILLED + word)]:
        word += 1
        if word == _LISTS // 64:
            return -1
    number = 64 * word + trailing_zeros(state[at(_FILLED + word)])
    place, end = state[at(_HEADS + number)], state[at(_TAILS + number)]
    lowest = np.int64(keys[at(place)])
    while number >= 256 and place != end:
        if place & _BLOCK - 1 == _BLOCK - 1:
            place = items[at(place)] * _BLOCK
        lowest = min(lowest, keys[at(place)])
        place += 1
    state[_LAST] = lowest
    while number >= 256 and state[at(_FILLED + word)] >> (number & 63) & 1:
        place = _take(queue, number)
        push(queue, keys[at(place)], items[at(place)])
    return lowest & 255  # type: ignore[return-value]
