// The watershed without a queue, which gives the same labels as the CPU's queue.
//
// The queue takes pixels by their level: the water's height, and then the steps taken at that
// height. `relax` finds the levels. A pixel's parent is the neighbour that the queue takes first,
// and its label is that of the marker at its root.

constexpr Bits WALL = ~Bits(0), UNREACHED = WALL - 1;
constexpr int MOST_TRIES = 16;
// On a wide plateau, ties reach back as far as the plateau is wide. The host's queue is then quicker.
constexpr int MOST_ANCESTORS = 256, TOO_FAR = ~0x7FFFFFFF;

// Make each marker a root at its own height. A pixel outside the mask is a wall, and loses its
// label.
KERNEL start_flood(const void* heights, int kind, const unsigned char* mask, int pixels, void* labels, int label_kind,
                   Bits* levels, int* parents) {
    knowing<LABELS>(label_kind, [&](auto label_kind) {
        for_eight_pixels(pixels, [&](int pixel) {
            const bool is_wall = mask && !mask[pixel], is_labelled = bits_at(labels, label_kind, pixel);
            if (is_wall && is_labelled) store(labels, label_kind, pixel, 0);
            const bool is_marker = is_labelled && !is_wall;
            levels[pixel] = is_wall ? WALL : is_marker ? key_at(heights, kind, pixel) << 32 : UNREACHED;
            parents[pixel] = is_marker ? pixel : NO_PARENT;
        });
    });
}

// Return which of two pixels of the same level the queue takes first. If that is not known yet,
// return an ancestor that lacks its parent, with the bits flipped. Return TOO_FAR if MOST_ANCESTORS
// do not decide it.
//
// Markers were queued first, in reading order, and the other pixels in the order of their parents.
// Two pixels with a common ancestor have the same label, so either will do.
__device__ inline int first_of(const Bits* levels, const volatile int* parents, int a, int b) {
    int next_a = parents[a], next_b = parents[b];
#pragma unroll 1
    for (int above_a = a, above_b = b, steps = 0; above_a != above_b; ++steps) {
        if (steps == MOST_ANCESTORS) return TOO_FAR;
        if (next_a == above_a) return next_b != above_b || above_a < above_b ? a : b;
        if (next_b == above_b) return b;
        if (next_a == NO_PARENT || next_b == NO_PARENT) return ~(next_a == NO_PARENT ? above_a : above_b);
        above_a = next_a, above_b = next_b;
        next_a = parents[above_a], next_b = parents[above_b];
        if (levels[above_a] != levels[above_b]) return levels[above_a] < levels[above_b] ? a : b;
    }
    return a;
}

// Return the set of a pixel's lowest neighbours.
__device__ inline int lowest_neighbours(const Bits* levels, Grid grid, int pixel) {
    Bits lowest = WALL;
    int set = 0;
    for_each_neighbour<NEIGHBOURS>(grid, pixel, neighbours_within(grid, place_of(grid, pixel)), [&](int other, int bit) {
        const Bits level = levels[other];
        set = level < lowest ? bit : level == lowest ? set | bit : set;
        lowest = min(lowest, level);
    });
    return set;
}

// Set the parent of each pixel of a tile that has a single lowest neighbour. Like `choose_parents`,
// this does nothing unless the levels are final, which they are if no tile is due in `next_relaxation`.
KERNEL take_plain_parents(const Bits* levels, int* parents, const int* relaxations, int next_relaxation, Grid grid,
                          Grid tiles) {
    if (relaxations[0] == next_relaxation) return;
    Bits* cells = reinterpret_cast<Bits*>(shared);
    const Own own = own_pixels(grid, tiles);
    load_tile(cells, grid, own, [&](int pixel) { return levels[pixel]; });
    __syncthreads();
#pragma unroll 1
    for (int k = 0, pixel = own.pixel; k < own.count; ++k, pixel += grid.width.size) {
        const Bits* cell = cells + own.cell + k * ROW;
        if (*cell >= UNREACHED || parents[pixel] != NO_PARENT) continue;
        const Bits lowest = lowest_around(cell, CUBE);
        int ties = 0, step = 0;
#pragma unroll
        for (int n = 0; n < 27; ++n) {
            if (!(NEIGHBOURS >> n & 1) || cell[offset_to(n)] != lowest) continue;
            ++ties;
            step = ((n / 9 - 1) * grid.height.size + n / 3 % 3 - 1) * grid.width.size + n % 3 - 1;
        }
        if (ties == 1) parents[pixel] = pixel + step;
    }
}

// Try to find the parent of a pixel whose lowest neighbours tie, and tell whether it needs no
// further try. None does once any thread has given up.
//
// A parent is written only when it is certain, so any thread may write it. For some tries, this
// thread therefore also finds the parents of the ancestors that are in its way, since those may lie
// in a tile that is waiting in turn.
__device__ inline bool choose_parent(const Bits* levels, volatile int* parents, volatile int* has_given_up, Grid grid,
                                     int pixel) {
    if (*has_given_up) return true;
#pragma unroll 1
    for (int tries = 0, needed = pixel; tries < MOST_TRIES && parents[pixel] == NO_PARENT; ++tries) {
        int set = lowest_neighbours(levels, grid, needed), parent = needed + step_to_first(grid, set);
        while (parent >= 0 && (set &= set - 1)) parent = first_of(levels, parents, parent, needed + step_to_first(grid, set));
        if (parent == TOO_FAR) {
            *has_given_up = 1;
            return true;
        }
        if (parent >= 0) parents[needed] = parent;
        needed = parent >= 0 ? pixel : ~parent;
    }
    return parents[pixel] != NO_PARENT;
}

// Find the missing parents in each tile that is due. A tile that still lacks some is due again in
// the next round.
KERNEL choose_parents(const Bits* levels, int* parents, const int* relaxations, int next_relaxation, int* has_given_up,
                      Grid grid, Grid tiles, int* schedule, int round) {
    if (relaxations[0] == next_relaxation || !is_due(schedule, round)) return;
    int *count = reinterpret_cast<int*>(shared), *pending = count + 1;
    const Own own = own_pixels(grid, tiles);
    if (threadIdx.x == 0) *count = 0;
    __syncthreads();
#pragma unroll 1
    for (int k = 0, pixel = own.pixel; k < own.count; ++k, pixel += grid.width.size) {
        if (parents[pixel] == NO_PARENT && levels[pixel] < UNREACHED) pending[atomicAdd(count, 1)] = pixel;
    }
    __syncthreads();
    // The list is packed anew after each try, so that warps stay full.
    for (int left = *count, before = left + 1; 0 < left && left < before; before = left, left = *count) {
        int waiting[OWN];
#pragma unroll
        for (int k = 0; k < OWN; ++k) waiting[k] = k * THREADS + threadIdx.x < left ? pending[k * THREADS + threadIdx.x] : -1;
        __syncthreads();
        if (threadIdx.x == 0) *count = 0;
        __syncthreads();
#pragma unroll 1
        for (int k = 0; k < OWN && waiting[0] >= 0; ++k) {
            if (!choose_parent(levels, parents, has_given_up, grid, waiting[0])) pending[atomicAdd(count, 1)] = waiting[0];
            waiting[0] = waiting[1], waiting[1] = waiting[2], waiting[2] = waiting[3];
        }
        __syncthreads();
    }
    if (threadIdx.x == 0 && *count) make_due(schedule, blockIdx.x, round + 1);
}

// Give each pixel the label of the marker at its root.
KERNEL spread_labels(int* parents, int pixels, void* labels, int kind) {
    knowing<LABELS>(kind, [&](auto kind) {
        for_eight_pixels(pixels, [&](int pixel) {
            if (parents[pixel] == NO_PARENT || parents[pixel] == pixel) return;
            store(labels, kind, pixel, bits_at(labels, kind, root_of(parents, pixel)));
        });
    });
}
