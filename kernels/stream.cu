// One block streams one tile through all steps of a part, with every ring in shared memory.
// Neighbouring threads take neighbouring words, in global and in shared memory alike.

extern __shared__ uint4 shared[];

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

__device__ inline int wrapped(int at, int length) { return at < length ? at : at - length; }

// Shared memory limits the blocks anyway; without the 2, the compiler spills to make room for more.
extern "C" __global__ void __launch_bounds__(THREADS, 2) stream(
    const long long* __restrict__ table,
    long long first_tile,
    int ndim,
    int inputs,
    int value_count,
    int read_count,
    int chunk,
    int start
) {
    const Axis* axes = reinterpret_cast<const Axis*>(table);
    const Value* values = reinterpret_cast<const Value*>(axes + ndim);
    const Read* reads = reinterpret_cast<const Read*>(values + value_count);
    const View* views = reinterpret_cast<const View*>(reads + read_count);

    Cursor* cursors = reinterpret_cast<Cursor*>(shared);
    Index* corner = reinterpret_cast<Index*>(cursors + read_count);
    Word* rings = reinterpret_cast<Word*>(corner + ndim);

    const int thread = threadIdx.x, inner = ndim - 1;
    Index tile = first_tile + blockIdx.x;
    int last_pixel = 0;
    for (int axis = inner; axis >= 0; --axis) {
        const Index at = tile % axes[axis].tiles * axes[axis].tile;
        tile /= axes[axis].tiles;
        last_pixel += (min(axes[axis].tile, axes[axis].extent - at) - 1) * axes[axis].pitch;
        if (thread == 0) corner[axis] = at;
    }
    const int end = last_pixel / LANES + 1;
    for (int i = thread; i < read_count; i += THREADS) {
        const Read read = reads[i];
        const int length = read.ring_end - read.ring;
        cursors[i] = {int(read.at), int(read.skipped_bits), length, int(read.ring_end)};
    }
    __syncthreads();

    for (int position = start; position < end; position += chunk) {
        for (int index = 0; index < value_count; ++index) {
            const Value& value = values[index];
            const int lead = value.lead, first = value.first, past = end + int(value.last);
            const bool active = value.begin <= position && position + lead < past;
            if (active) {
                const int op = value.op, length = value.length;
                const int head = unsigned(position - start) % unsigned(length);
                for (int word = thread; word < chunk; word += THREADS) {
                    const int at = position + lead + word;
                    if (at < first || at >= past) continue;
                    Word result;
                    if (op == EXTEND) {
                        const View* source = views + index * ndim;
                        result = read_word((at - first) * LANES, axes, source, corner, inner);
                    } else {
                        const int own = value.reads, count = value.reads_end - own;
                        result = KIND != PACKED && value.has_heights
                            ? combine_with_heights(op, rings, cursors + own, reads + own, count, word)
                            : combine(op, rings, cursors + own, count, word);
                    }
                    if (index < value_count - 1) {
                        rings[int(value.ring) + wrapped(head + word, length)] = result;
                    } else {
                        write_word(result, at * LANES, axes, views + inputs * ndim, corner, inner);
                    }
                }
            }
            // The inputs share one barrier, which also publishes the cursors.
            if (index == inputs - 1 || (index >= inputs && active)) __syncthreads();
        }
        for (int i = thread; i < read_count; i += THREADS) {
            const Cursor cursor = cursors[i];
            const int at = cursor.at + chunk;
            cursors[i].at = at < cursor.ring_end ? at : at - cursor.length;
        }
    }
}
