// Moves a word between an array and a tile's line, and applies the border rule on the way in.

// The pixels of one word, as an array holds them.
struct alignas(KIND == PACKED ? 16 : sizeof(Word)) Run {
    Word words[KIND == PACKED ? 8 : 1];
};

// Where along its axis the border rule takes an index from, or -1 for the constant.
__device__ inline Index folded(Index index, const View& view) {
    const Index size = view.size;
    if (0 <= index && index < size) return index;
    if (view.mode == CONSTANT) return -1;
    if (view.mode == NEAREST || size == 1) return index < 0 ? 0 : size - 1;
    const Index fold = 2 * size - (view.mode == REFLECT ? 1 : 2);
    const Index period = view.mode == WRAP ? size : fold + (view.mode == REFLECT);
    if (index < 0) index += period;
    if (index < 0 || index >= period) index = (index % period + period) % period;
    return index < size ? index : fold - index;
}

__device__ inline bool is_whole_run(Index row, Index x, Index end, const View& view) {
    const Index address = row + x * view.stride;
    return view.stride == sizeof(Pixel) && 0 <= x && x + LANES <= end && address % alignof(Run) == 0;
}

__device__ inline Word packed(const Run run) {
    if (KIND != PACKED) return run.words[0];
    Word word = 0;
#pragma unroll
    for (int i = 0; i < int(sizeof(Run) / sizeof(Word)); ++i) {
        // The product gathers the low bits of four bytes in its top byte.
        word |= Word((__vminu4(run.words[i], 0x01010101u) * 0x01020408u) >> 24) << (4 * i);
    }
    return word;
}

__device__ inline Run unpacked(Word word) {
    Run run;
#pragma unroll
    for (int i = 0; i < int(sizeof(Run) / sizeof(Word)); ++i) {
        run.words[i] = KIND == PACKED ? (word >> (4 * i) & 15) * 0x00204081u & 0x01010101u : word;
    }
    return run;
}

// With as many ones at its low end, for any count.
__device__ inline unsigned low_bits(Index count) {
    return count <= 0 ? 0 : count >= 32 ? ~0u : (1u << count) - 1;
}

// The 32 pixels from `x` on, of a row with one bit each.
__device__ inline unsigned read_bits(const unsigned* row, Index x, const View& view) {
    const Index at = x >> 5, words = (view.size + 31) >> 5;
    const unsigned low = 0 <= at && at < words ? row[at] : 0;
    const unsigned high = x & 31 && -1 <= at && at + 1 < words ? row[at + 1] : 0;
    const unsigned beyond = ~low_bits(view.size - x) | low_bits(-x);
    unsigned word = __funnelshift_r(low, high, unsigned(x)) & ~beyond;
    if (view.mode == CONSTANT) return view.fill ? word | beyond : word;
#pragma unroll 1
    for (int lane = 0; lane < 32 && beyond; ++lane) {
        const Index bit = folded(x + lane, view);
        word |= (row[bit >> 5] >> (bit & 31) & 1) << lane;
    }
    return word;
}

__device__ inline Word read_word(
    unsigned position, const Axis* axes, const View* views, const Index* corner, int inner
) {
    Index row = views[0].address;
    bool inside = true;
    for (int axis = 0; axis < inner; ++axis) {
        const unsigned pitch = axes[axis].pitch, along = position / pitch;
        position -= along * pitch;
        const Index index = folded(views[axis].start + corner[axis] + along, views[axis]);
        inside &= index >= 0;
        row += index * views[axis].stride;
    }
    const View& view = views[inner];
    const Index x = view.start + corner[inner] + position;
    if (KIND == PACKED && view.packed) {
        return inside ? read_bits(reinterpret_cast<const unsigned*>(row), x, view) : -Word(view.fill);
    }
    if (inside && is_whole_run(row, x, view.size, view)) {
        return packed(*reinterpret_cast<const Run*>(row + x * view.stride));
    }
    // In an image of odd width, rows start within a word.
    const unsigned skipped = (row + x * view.stride) % sizeof(Word);
    const Index before = x - skipped / sizeof(Pixel);
    if (KIND != PACKED && LANES > 1 && inside && is_whole_run(row, before, view.size - LANES, view)) {
        const Word* words = reinterpret_cast<const Word*>(row + before * view.stride);
        return __funnelshift_r(words[0], words[1], 8 * skipped);
    }
    Word word = 0;
#pragma unroll 1
    for (int lane = 0; lane < LANES; ++lane) {
        const Index index = inside ? folded(x + lane, view) : -1;
        const Pixel* address = reinterpret_cast<const Pixel*>(row + index * view.stride);
        const Pixel pixel = index < 0 ? Pixel(view.fill) : *address;
        word |= Word(KIND == PACKED ? pixel != 0 : pixel) << (lane * LANE_BITS);
    }
    return word;
}

// Drops the pixels that are halo.
__device__ inline void write_word(
    Word word, unsigned position, const Axis* axes, const View* views, const Index* corner, int inner
) {
    Index row = views[0].address;
    for (int axis = 0; axis < inner; ++axis) {
        const unsigned pitch = axes[axis].pitch, along = position / pitch;
        position -= along * pitch;
        if (along >= axes[axis].tile || corner[axis] + along >= axes[axis].extent) return;
        row += (corner[axis] + along) * views[axis].stride;
    }
    const View& view = views[inner];
    const Index x = corner[inner] + position;
    const Index end = min(corner[inner] + axes[inner].tile, axes[inner].extent);
    if (KIND == PACKED && view.packed) {
        if (x >= end) return;
        unsigned* bits = reinterpret_cast<unsigned*>(row) + (x >> 5);
        bits[0] = word & low_bits(end - x);
        if (x + 32 >= view.size && !(x & 32)) bits[1] = 0;  // rows are whole 64-bit words
        return;
    }
    if (is_whole_run(row, x, end, view)) {
        *reinterpret_cast<Run*>(row + x * view.stride) = unpacked(word);
        return;
    }
#pragma unroll 1
    for (int lane = 0; lane < LANES && x + lane < end; ++lane) {
        const Word bits = word >> (lane * LANE_BITS);
        *reinterpret_cast<Pixel*>(row + (x + lane) * view.stride) = KIND == PACKED ? bits & 1 : bits;
    }
}
