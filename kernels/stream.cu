// One block streams one tile through all steps of a part, with every ring in shared memory.
// Neighbouring threads take neighbouring words, in global and in shared memory alike.

extern __shared__ uint4 shared[];

__device__ inline int wrapped(int at, int length) { return at < length ? at : at - length; }

// Shared memory limits the blocks anyway; without the 2, the compiler spills to make room for more.
extern "C" __global__ void __launch_bounds__(THREADS, 2) stream(
    const long long* __restrict__ table,
    long long first_tile,
    int ndim,
    int inputs,
    int value_count,
    int read_count,
    int node_count,
    int slot_words,
    int chunk,
    int start
) {
    const Axis* axes = reinterpret_cast<const Axis*>(table);
    const Value* values = reinterpret_cast<const Value*>(axes + ndim);
    const Read* reads = reinterpret_cast<const Read*>(values + value_count);
    const Node* nodes = reinterpret_cast<const Node*>(reads + read_count);
    const View* views = reinterpret_cast<const View*>(nodes + node_count);

    Cursor* cursors = reinterpret_cast<Cursor*>(shared);
    Index* corner = reinterpret_cast<Index*>(cursors + read_count);
    Word* slots = reinterpret_cast<Word*>(corner + ndim);
    Word* rings = slots + slot_words;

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
    // A cursor spans four banks, so only every fourth thread takes one.
    const int own_cursor = thread % 4 ? read_count : thread / 4;
    for (int i = own_cursor; i < read_count; i += THREADS / 4) {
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
            if (active && thread < value.threads) {
                const int op = value.op, length = value.length, threads = value.threads;
                const Cursor* terms = cursors + value.reads;
                const int count = value.reads_end - value.reads, size = value.nodes_end - value.nodes;
                const int head = unsigned(position - start) % unsigned(length);
                for (int word = thread; word < chunk; word += threads) {
                    const int at = position + lead + word;
                    if (at < first || at >= past) continue;
                    Word result;
                    if (op == EXTEND) {
                        const View* source = views + index * ndim;
                        result = read_word((at - first) * LANES, axes, source, corner, inner);
                    } else if (op == SELECT) {
                        const Node* own = nodes + value.nodes;
                        result = select(rings, terms, own, size, word, slots + thread, threads);
                    } else if (KIND == PACKED && op == WALK) {
                        result = walk(rings, terms, nodes + value.nodes, size, word);
                    } else if (KIND != PACKED && value.has_heights) {
                        result = combine_with_heights(op, rings, terms, reads + value.reads, count, word);
                    } else {
                        result = combine(op, rings, terms, count, word);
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
        for (int i = own_cursor; i < read_count; i += THREADS / 4) {
            const Cursor cursor = cursors[i];
            const int at = cursor.at + chunk;
            cursors[i].at = at < cursor.ring_end ? at : at - cursor.length;
        }
    }
}
