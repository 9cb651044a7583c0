// Lowers each level to its lowest neighbour's, but not below its limit, until nothing changes.
// Levels only fall, so the end is the same in any order of threads. That is a reconstruction by
// erosion, and one by dilation if the keys are reversed.
//
// In a flood, a level is a height and then the steps taken at that height.

constexpr Key HIGHEST = ~Key(0);  // in a flood, a wall

// Shared memory holds the tile in a frame of one pixel.
constexpr int ROW = TILE_WIDTH + 2, PLANE = ROW * (TILE_HEIGHT + 2), CELLS = PLANE * (TILE_DEPTH + 2 * IS_DEEP);

// The tiles that have this pixel in their frame.
__device__ inline int tiles_that_see(int z, int y, int x) {
    const Grid tile = {{TILE_DEPTH}, {TILE_HEIGHT}, {TILE_WIDTH}};
    const int beyond = CUBE & ~neighbours_within(tile, {0, z, y, x});
    const auto unless_met = [&](int face) { return (beyond & face) == face ? 0 : face; };
    const int hidden = unless_met(FRONT_FACE) | unless_met(FRONT_FACE << 18) | unless_met(TOP_FACE) |
                       unless_met(TOP_FACE << 6) | unless_met(LEFT_FACE) | unless_met(LEFT_FACE << 2);
    return CUBE & ~hidden & ~CENTRE & (IS_DEEP ? CUBE : FRONT_FACE << 9);
}

KERNEL relax(void* levels, int kind, const void* limits, int limit_kind, int is_flood, Grid grid, Grid tiles,
             int* schedule, int round) {
    if (!is_due(schedule, round)) return;
    volatile Key* cells = reinterpret_cast<Key*>(shared);
    const Place tile = place_of(tiles, blockIdx.x), own = first_own();
    const auto limit_at = [&](int pixel) { return Key(key_at(limits, limit_kind, pixel) << 32 * is_flood); };
    for (int cell = threadIdx.x; cell < CELLS; cell += THREADS) {
        const Place at = in_image(tile, cell / PLANE - IS_DEEP, cell % PLANE / ROW - 1, cell % ROW - 1);
        const int pixel = holds(grid, at) ? pixel_at(grid, at) : -1;
        cells[cell] = pixel < 0 ? HIGHEST : max(Key(key_at(levels, kind, pixel)), limit_at(pixel));
    }
    __syncthreads();

    const int first = (own.z + IS_DEEP) * PLANE + (own.y + 1) * ROW + own.x + 1;
    Key level[OWN], limit[OWN];
#pragma unroll
    for (int k = 0; k < OWN; ++k) {
        const Place at = in_image(tile, own.z, own.y + k, own.x);
        level[k] = cells[first + k * ROW];
        const bool stays = !holds(grid, at) || (is_flood && level[k] == HIGHEST);
        limit[k] = stays ? HIGHEST : limit_at(pixel_at(grid, at));
    }
    for (bool goes_on = true; goes_on;) {
        bool has_fallen = false;
#pragma unroll
        for (int k = 0; k < OWN; ++k) {
            if (level[k] == limit[k]) continue;
            Key lowest = HIGHEST;
#pragma unroll
            for (int n = 0; n < 27; ++n) {
                const int offset = (n / 9 - 1) * PLANE + (n / 3 % 3 - 1 + k) * ROW + n % 3 - 1;
                if (NEIGHBOURS >> n & 1) lowest = min(lowest, Key(cells[first + offset]));
            }
            if (lowest < level[k] - is_flood) {
                cells[first + k * ROW] = level[k] = max(limit[k], Key(lowest + is_flood));
                has_fallen = true;
            }
        }
        goes_on = __syncthreads_or(has_fallen);
    }

    int seen_by = 0;
#pragma unroll
    for (int k = 0; k < OWN; ++k) {
        const Place at = in_image(tile, own.z, own.y + k, own.x);
        if (!holds(grid, at) || level[k] == key_at(levels, kind, pixel_at(grid, at))) continue;
        store(levels, kind, pixel_at(grid, at), bits_of(level[k], kind));
        seen_by |= tiles_that_see(own.z, own.y + k, own.x);
    }
    for_each_neighbour(tiles, blockIdx.x, seen_by & neighbours_within(tiles, tile),
                       [&](int other, int) { make_due(schedule, other, round + 1); });
}
