// Connected components of equal pixels, by union and find (Playne and Hawick, 2018).
//
// What is known of a component is its *score*, which stands at its root's index. A component is
// *chosen* if its score is at most `most`, or, when that is inverted, if it is not.

__device__ inline int lane() { return threadIdx.x % WARP; }

// A pixel starts with the first pixel of its run for a parent, as far as its warp sees.
KERNEL start_runs(const void* image, int kind, Grid grid, int has_background, Bits background, int neighbours,
                  int* parents) {
    const int pixel = thread_number();
    bool is_object = false, continues = false;
    if (pixel < grid.pixels) knowing<MASK>(kind, [&](auto kind) {
        const Bits own = bits_at(image, kind, pixel);
        is_object = !has_background || own != background;
        const bool has_left = neighbours & LEFT && lane() > 0 && place_of(grid, pixel).x > 0;
        continues = is_object && has_left && bits_at(image, kind, pixel - 1) == own;
    });
    const unsigned continuing = __ballot_sync(ALL_LANES, continues);
    const int behind = __clz(~continuing << (WARP - 1 - lane()));
    if (pixel < grid.pixels) parents[pixel] = is_object ? pixel - behind : NO_PARENT;
}

KERNEL join_runs(const void* image, int kind, Grid grid, int neighbours, int* parents) {
    const int pixel = thread_number();
    if (pixel >= grid.pixels || parents[pixel] == NO_PARENT) return;
    const Place at = place_of(grid, pixel);
    const int earlier = neighbours & EARLIER & neighbours_within(grid, at);
    int joins = 0;
    knowing<MASK>(kind, [&](auto kind) {
        const Bits own = bits_at(image, kind, pixel);
        const bool continues = earlier & LEFT && bits_at(image, kind, pixel - 1) == own;
        joins = continues && lane() == 0 ? LEFT : 0;
        for_each_neighbour<EARLIER & ~LEFT>(grid, pixel, earlier, [&](int other, int bit) {
            if (bits_at(image, kind, other) != own) return;
            // Where both have an equal pixel to their left, those two join the runs.
            const bool has_left = continues && at.x > (bit & LEFT_FACE ? 1 : 0);
            if (!(has_left && bits_at(image, kind, other - 1) == own)) joins |= bit;
        });
    });
    // In one place, so that the threads of a warp climb together.
    for (; joins; joins &= joins - 1) unite(parents, pixel, pixel + step_to_first(grid, joins));
}

__device__ inline int root_or_none(int* parents, int pixel) {
    return parents[pixel] == NO_PARENT ? NO_PARENT : root_of(parents, pixel);
}

// By runs, since many additions to one counter take turns.
KERNEL score_sizes(int* parents, int pixels, int* scores) {
    const int pixel = thread_number(), root = pixel < pixels ? root_or_none(parents, pixel) : NO_PARENT;
    const bool continues = root != NO_PARENT && lane() > 0 && root_or_none(parents, pixel - 1) == root;
    const unsigned continuing = __ballot_sync(ALL_LANES, continues);
    if (root != NO_PARENT && !continues) atomicAdd(scores + root, __ffs(~(continuing >> lane() >> 1)));
}

KERNEL score_border(int* parents, Grid grid, int ndim, int depth, int* scores) {
    const int pixel = thread_number();
    if (pixel >= grid.pixels || parents[pixel] == NO_PARENT) return;
    if (is_at_border(grid, place_of(grid, pixel), ndim, depth)) scores[root_of(parents, pixel)] = 1;
}

KERNEL score_meeting(int* parents, int pixels, const unsigned char* mask, int* scores) {
    const int pixel = thread_number();
    if (pixel < pixels && mask[pixel] && parents[pixel] != NO_PARENT) scores[root_of(parents, pixel)] = 1;
}

// How far each component of a plane reaches to the left of its root.
KERNEL score_reach(int* parents, Grid grid, int* reaches) {
    const int pixel = thread_number();
    if (pixel >= grid.pixels || parents[pixel] == NO_PARENT) return;
    const int root = root_of(parents, pixel), reach = place_of(grid, root).x - place_of(grid, pixel).x;
    if (reach > reaches[root]) atomicMax(reaches + root, reach);
}

// Marks those that span more rows or columns than these.
KERNEL score_extent(int* parents, Grid grid, const int* reaches, int rows, int columns, int* scores) {
    const int pixel = thread_number();
    if (pixel >= grid.pixels || parents[pixel] == NO_PARENT) return;
    const int root = root_of(parents, pixel);
    const Place at = place_of(grid, pixel), first = place_of(grid, root);
    if (!scores[root] && (at.y - first.y >= rows || at.x - first.x + reaches[root] >= columns)) scores[root] = 1;
}

__device__ inline bool is_chosen(const int* scores, int most, int is_inverted, int root) {
    return !scores || (scores[root] <= most) != is_inverted;
}

KERNEL paint(int* parents, int pixels, const int* scores, int most, int is_inverted, int background,
             unsigned char* mask) {
    const int pixel = thread_number();
    if (pixel >= pixels) return;
    const int root = root_or_none(parents, pixel);
    mask[pixel] = root == NO_PARENT ? background : is_chosen(scores, most, is_inverted, root);
}

KERNEL overwrite(int* parents, int pixels, const int* scores, int most, int is_inverted, const void* image, int kind,
                 Bits colour, void* result) {
    const int pixel = thread_number();
    if (pixel >= pixels) return;
    const int root = root_or_none(parents, pixel);
    const bool changes = root != NO_PARENT && is_chosen(scores, most, is_inverted, root);
    store(result, kind, pixel, changes ? colour : bits_at(image, kind, pixel));
}

KERNEL list_roots(const int* parents, int pixels, const int* scores, int most, int is_inverted, unsigned* list) {
    const int pixel = thread_number();
    if (pixel < pixels && parents[pixel] == pixel && is_chosen(scores, most, is_inverted, pixel)) enlist(list, pixel);
}

// Each item's listed components, from 1 in the order of their roots.
KERNEL number(int* parents, Grid grid, const unsigned* list, void* labels, int kind) {
    const int pixel = thread_number();
    if (pixel >= grid.pixels) return;
    const int root = root_or_none(parents, pixel);
    int label = 0;
    if (root != NO_PARENT && is_listed(list, root)) {
        const int item = place_of(grid, pixel).item;
        label = listed_before(list, root) + 1 - (item ? listed_before(list, pixel_at(grid, {item, 0, 0, 0})) : 0);
    }
    store(labels, kind, pixel, label);
}
