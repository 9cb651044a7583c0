// The tables that the host writes. Their Python twins are in program/table.py, program/schedule.py,
// program/decisions.py, engines/views.py and engines/cuda/layout.py.

typedef long long Index;

constexpr int THREADS = 256;

enum Op { EXTEND, MIN, MAX, SUBTRACT, XOR, SELECT, WALK, FILL, AGREE };
enum Mode { CONSTANT, NEAREST, REFLECT, MIRROR, WRAP };

// In pixels.
struct Axis {
    Index extent, tile, tiles, padded, pitch, corner;
};

// One axis of one array.
struct View {
    Index address, mode, fill, size, stride, start, packed;
};

// An input or a step. Places and lengths are in words.
struct Value {
    Index op, has_heights, ring, length, lead, first, last, begin, reads, reads_end;
    Index nodes, nodes_end, threads;
};

// A term: where it starts in the first round, in the ring of its source, and minus its height.
struct Read {
    Index at, skipped_bits, ring, ring_end, depth;
};

// For SELECT, the last three are slots. For WALK, `low` and `high` are the numbers of nodes.
struct Node {
    Index term, low, high, target;
};
