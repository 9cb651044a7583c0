// What a step computes for one word of its chunk.

// A term's place in this round.
struct alignas(16) Cursor {
    int at, skipped_bits, length, ring_end;
};

__device__ inline Word read_term(const Word* rings, const Cursor cursor, int word) {
    int at = cursor.at + word;
    if (at >= cursor.ring_end) at -= cursor.length;
    if (LANES == 1 || cursor.skipped_bits == 0) return rings[at];
    const int next = at + 1 == cursor.ring_end ? at + 1 - cursor.length : at + 1;
    return __funnelshift_r(rings[at], rings[next], cursor.skipped_bits);
}

__device__ inline Word combine(int op, const Word* rings, const Cursor* terms, int count, int word) {
    Word result = read_term(rings, terms[0], word);
    if (op == MIN) {
        for (int i = 1; i < count; ++i) result = minimum(result, read_term(rings, terms[i], word));
    } else if (op == MAX) {
        for (int i = 1; i < count; ++i) result = maximum(result, read_term(rings, terms[i], word));
    } else if (KIND == UNSIGNED && op == AGREE) {
        for (int i = 1; i < count; ++i) result &= equal(result, read_term(rings, terms[i], word));
    } else if (KIND == UNSIGNED && op == FILL) {
        for (int i = 1; i < count - 1; ++i) result = maximum(result, read_term(rings, terms[i], word));
        result = fill(result, read_term(rings, terms[count - 1], word));
    } else {
        const Word other = read_term(rings, terms[1], word);
        result = op == SUBTRACT ? subtract(result, other) : result ^ other;
    }
    return result;
}

__device__ inline Word combine_with_heights(
    int op, const Word* rings, const Cursor* terms, const Read* reads, int count, int word
) {
    Word result = 0;
    for (int i = 0; i < count; ++i) {
        const Word pixels = read_term(rings, terms[i], word), depth = reads[i].depth;
        const Word term = op == MIN ? raised(pixels, depth) : lowered(pixels, depth);
        result = i == 0 ? term : op == MIN ? minimum(result, term) : maximum(result, term);
    }
    return result;
}

// Every node in turn, with no branch on a pixel. A thread's slots lie `pitch` words apart.
__device__ inline Word select(
    const Word* rings, const Cursor* terms, const Node* nodes, int count, int word, Word* slots, int pitch
) {
    slots[0] = LOWEST;
    slots[pitch] = HIGHEST;
    Word tested = 0, result = 0;
    for (int i = 0, term = -1; i < count; ++i) {
        if (int(nodes[i].term) != term) {
            term = nodes[i].term;
            tested = read_term(rings, terms[term], word);
        }
        const Word low = slots[int(nodes[i].low) * pitch], high = slots[int(nodes[i].high) * pitch];
        result = KIND == PACKED ? (tested & high) | (~tested & low) : maximum(low, minimum(tested, high));
        slots[int(nodes[i].target) * pitch] = result;
    }
    return result;
}

// From the root to a terminal for each packed pixel. Nodes are numbered from 2.
__device__ inline Word walk(const Word* rings, const Cursor* terms, const Node* nodes, int count, int word) {
    Word result = 0;
#pragma unroll 1
    for (int lane = 0; lane < LANES; ++lane) {
        int number = count + 1;
        while (number > 1) {
            const Node& node = nodes[number - 2];
            number = read_term(rings, terms[node.term], word) >> lane & 1 ? node.high : node.low;
        }
        result |= Word(number) << lane;
    }
    return result;
}
