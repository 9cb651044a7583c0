// Squared Euclidean distances, one axis at a time, with the CPU's roundings.
//
// A line along the axis has `length` pixels, `stride` apart, and a *slab* is `stride` lines side by
// side. A *site* is a pixel that distances are measured to.
//
// Along a later axis, a pixel's *winner* is the pixel of its line whose squared distance so far, plus
// the square of the way to it, is lowest. A later pixel never has an earlier winner. So the winners
// of a few *anchors* are found first, and they bound the search for all pixels between them.

constexpr int PIECE = 32, NO_SITE = -1;
// Pixels within this factor of the lowest all count as winners, since rounding might decide between them.
constexpr double NEARLY = 1 + 1e-12;

// The place of an element in an array of lines.
struct InLine {
    int slab, along, across;
};

// The first and the last of some pixels in a line.
struct Stretch {
    int first, last;
};

__device__ inline InLine in_line(int element, Side length, Side stride) {
    const int layer = quotient(element, stride), slab = quotient(layer, length);
    return {slab, layer - slab * length.size, element - layer * stride.size};
}

__device__ inline int element_at(InLine at, int along, int length, Side stride) {
    return (at.slab * length + along) * stride.size + at.across;
}

__device__ inline double squared(int steps, double step) { return steps * step * (steps * step); }

// Give each *piece* of a line a word, with a bit for each of its sites. They are the mask's zeros.
KERNEL mark_sites(const unsigned char* mask, int threads, Side pieces, int length, Side stride, unsigned* sites) {
    if (thread_number() >= threads) return;
    const InLine at = in_line(thread_number(), pieces, stride);
    const int start = at.along * PIECE, count = min(PIECE, length - start);
    const unsigned char* first = mask + element_at(at, start, length, stride);
    unsigned word = 0;
#pragma unroll 8
    for (int k = count - 1; k >= 0; --k) word = 2 * word + !first[k * stride.size];
    sites[thread_number()] = word;
}

// Write the squared distance to the nearest site in each pixel's own line. A thread takes a piece.
KERNEL measure_to_sites(const unsigned* sites, int threads, Side pieces, int length, Side stride, double step,
                        double* squares) {
    if (thread_number() >= threads) return;
    const InLine at = in_line(thread_number(), pieces, stride);
    const int start = at.along * PIECE, count = min(PIECE, length - start);
    const auto sites_in = [&](int piece) { return sites[element_at(at, piece, pieces.size, stride)]; };
    int behind = NO_SITE, beyond = NO_SITE;
#pragma unroll 1
    for (int piece = at.along - 1; piece >= 0 && behind == NO_SITE; --piece) {
        if (const unsigned word = sites_in(piece)) behind = piece * PIECE + PIECE - 1 - __clz(word);
    }
#pragma unroll 1
    for (int piece = at.along + 1; piece < pieces.size && beyond == NO_SITE; ++piece) {
        if (const unsigned word = sites_in(piece)) beyond = piece * PIECE + __ffs(word) - 1;
    }
    double* square = squares + element_at(at, start, length, stride);
    unsigned word = sites_in(at.along);
#pragma unroll 1
    for (int x = start; x < start + count; ++x, word >>= 1, square += stride.size) {
        if (word & 1) behind = x;
        const int ahead = word ? x + __ffs(word) - 1 : beyond;
        const int steps = min(behind == NO_SITE ? length : x - behind, ahead == NO_SITE ? length : ahead - x);
        *square = steps < length ? squared(steps, step) : infinity();
    }
}

// Return the stretch that holds a pixel's winners: from those of the anchor before it to those of
// the next. With no anchors it is the whole line.
__device__ inline Stretch between_anchors(const Stretch* winners, int anchors, int shift, InLine at, int x, int length,
                                          Side stride) {
    if (!winners) return {0, length - 1};
    const Stretch* before = winners + element_at(at, x >> shift, anchors, stride);
    return {before->first, before[stride.size].last};
}

// Call `offer(place, its sum)` for the pixels of a stretch, going outward from `x`, until the way
// alone is beyond `bound`. An end of the stretch may be offered again, from too far to count.
template <class Offer>
__device__ inline void search(const double* line, Side stride, double step, int x, Stretch stretch, const double& bound,
                              Offer offer) {
    const int farthest = max(x - stretch.first, stretch.last - x);
#pragma unroll 1
    for (int k = max(max(stretch.first - x, x - stretch.last), 0); k <= farthest; ++k) {
        const double square = squared(k, step);
        if (square >= bound) return;
        const int left = max(min(x - k, stretch.last), stretch.first);
        const int right = min(max(x + k, stretch.first), stretch.last);
        const double from_left = line[left * stride.size], from_right = line[right * stride.size];
        offer(left, from_left + square);
        offer(right, from_right + square);
    }
}

// Find the winners of anchors that are `1 << shift` apart, from those of coarser ones. The last
// anchor is the line's last pixel. In a line of infinities their stretch is empty.
KERNEL find_winners(const double* source, int threads, Side anchors, int shift, int length, Side stride, double step,
                    const int* coarser, int coarser_anchors, int coarser_shift, int* winners) {
    if (thread_number() >= threads) return;
    const InLine at = in_line(thread_number(), anchors, stride);
    const int x = at.along + 1 < anchors.size ? at.along << shift : length - 1;
    const Stretch searched = between_anchors(reinterpret_cast<const Stretch*>(coarser), coarser_anchors, coarser_shift,
                                             at, x, length, stride);
    Stretch found = {length, -1};
    double bound = infinity();  // It is nearly the lowest sum so far.
    search(source + element_at(at, 0, length, stride), stride, step, x, searched, bound, [&](int place, double sum) {
        if (sum >= bound) return;
        if (sum * (NEARLY * NEARLY) < bound) found = {place, place};
        found = {min(found.first, place), max(found.last, place)};
        bound = min(bound, sum * NEARLY);
    });
    reinterpret_cast<Stretch*>(winners)[thread_number()] = found;
}

// Lower each pixel's squared distance to that by way of its winner.
KERNEL lower_to_winners(const double* source, int pixels, Side length, Side stride, double step, const int* winners,
                        int anchors, int shift, double* squares) {
    const int pixel = thread_number();
    if (pixel >= pixels) return;
    double lowest = source[pixel];
    if (lowest > 0) {
        const InLine at = in_line(pixel, length, stride);
        const Stretch searched = between_anchors(reinterpret_cast<const Stretch*>(winners), anchors, shift, at,
                                                 at.along, length.size, stride);
        search(source + pixel - at.along * stride.size, stride, step, at.along, searched, lowest,
               [&](int, double sum) { lowest = min(lowest, sum); });
    }
    squares[pixel] = lowest;
}

KERNEL take_roots(double* squares, int pixels) {
    for_eight_pixels(pixels, [&](int pixel) { squares[pixel] = sqrt(squares[pixel]); });
}

// Write each pixel's distance as a float, and that distance less `h`. The sites get minus infinity.
KERNEL take_depths(const double* squares, int pixels, float h, float* depths, float* lowered) {
    for_eight_pixels(pixels, [&](int pixel) {
        const float depth = static_cast<float>(squares[pixel] ? sqrt(squares[pixel]) : -infinity());
        depths[pixel] = depth;
        lowered[pixel] = depth - h;
    });
}
