// The lattice operations on a word of pixels. The host defines PIXEL_KIND and PIXEL_BITS.
//
// Pixels are held as raw bits. CuPy compiles with -ftz=true, under which comparing floats would
// take denormals for zero.

enum Kind { PACKED, UNSIGNED, SIGNED, FLOATING };

template <int bytes> struct WordFor { typedef unsigned int Type; };
template <> struct WordFor<8> { typedef unsigned long long Type; };

typedef PIXEL_BITS Pixel;
typedef WordFor<sizeof(Pixel)>::Type Word;

constexpr Kind KIND = PIXEL_KIND;
constexpr int WORD_BITS = 8 * sizeof(Word);
constexpr int LANE_BITS = KIND == PACKED ? 1 : 8 * sizeof(Pixel);
constexpr int LANES = WORD_BITS / LANE_BITS;
constexpr Word SIGN = Word(1) << (WORD_BITS - 1);

// An unsigned number in the order of a word's one pixel. NaNs of both signs wrap round to the end
// that wins.
__device__ inline Word rank(Word pixel, bool lowest_wins) {
    if (KIND == UNSIGNED) return pixel;
    if (KIND == SIGNED) return pixel ^ SIGN;
    constexpr Word NANS = (Word(1) << (WORD_BITS == 32 ? 23 : 52)) - 1;
    // Not `pixel | SIGN`, which may be compiled to a float negation that flushes.
    const Word key = pixel ^ (-(pixel >> (WORD_BITS - 1)) | SIGN);
    return lowest_wins ? key + NANS : key - NANS;
}

__device__ inline Word minimum(Word a, Word b) {
    if (KIND == PACKED) return a & b;
    if (LANES == 4) return KIND == SIGNED ? __vmins4(a, b) : __vminu4(a, b);
    if (LANES == 2) return KIND == SIGNED ? __vmins2(a, b) : __vminu2(a, b);
    return rank(b, true) < rank(a, true) ? b : a;
}

__device__ inline Word maximum(Word a, Word b) {
    if (KIND == PACKED) return a | b;
    if (LANES == 4) return KIND == SIGNED ? __vmaxs4(a, b) : __vmaxu4(a, b);
    if (LANES == 2) return KIND == SIGNED ? __vmaxs2(a, b) : __vmaxu2(a, b);
    return rank(b, false) > rank(a, false) ? b : a;
}

// All ones in the lanes that are equal.
__device__ inline Word equal(Word a, Word b) {
    return LANES == 4 ? __vcmpeq4(a, b) : LANES == 2 ? __vcmpeq2(a, b) : -Word(a == b);
}

// `b` where it is not 0, else `a`.
__device__ inline Word fill(Word a, Word b) { return b | (a & equal(b, 0)); }

// a + sign * b. For float32 this intrinsic is the only arithmetic that ignores -ftz; even flipping
// the sign bit may be compiled to a negation that flushes.
__device__ inline Word float_sum(Word a, Word b, float sign) {
    if (WORD_BITS == 64) {
        return __double_as_longlong(__longlong_as_double(a) + sign * __longlong_as_double(b));
    }
    return __float_as_uint(__fmaf_ieee_rn(__uint_as_float(b), sign, __uint_as_float(a)));
}

__device__ inline Word subtract(Word a, Word b) {
    if (KIND == PACKED) return a & ~b;
    if (LANES == 4) return KIND == SIGNED ? __vsubss4(a, b) : __vsubus4(a, b);
    if (LANES == 2) return KIND == SIGNED ? __vsubss2(a, b) : __vsubus2(a, b);
    if (KIND == UNSIGNED) return a > b ? a - b : 0;
    if (KIND == SIGNED) {
        const bool overflows = (a ^ b) & (a ^ (a - b)) & SIGN;
        return overflows ? (a & SIGN ? SIGN : ~SIGN) : a - b;
    }
    return float_sum(a, b, -1);
}

// The sign bit of every lane, if they are signed. Flipping it lets them saturate as unsigned.
constexpr Word BIAS = KIND != SIGNED ? 0 : LANES == 4 ? 0x80808080u : LANES == 2 ? 0x80008000u : SIGN;

// For integers, the lanes of `depth` are unsigned.
__device__ inline Word raised(Word word, Word depth) {
    if (KIND == FLOATING) return float_sum(word, depth, 1);
    word ^= BIAS;
    if (LANES > 1) return (LANES == 4 ? __vaddus4(word, depth) : __vaddus2(word, depth)) ^ BIAS;
    return (word + depth < word ? ~Word(0) : word + depth) ^ BIAS;
}

__device__ inline Word lowered(Word word, Word depth) {
    return KIND == FLOATING ? subtract(word, depth) : ~raised(~word, depth);
}

constexpr Word FLOAT_INFINITY = Word(WORD_BITS == 32 ? 0x7F800000ull : 0x7FF0000000000000ull);
constexpr Word LOWEST = KIND == FLOATING ? FLOAT_INFINITY | SIGN : BIAS;
constexpr Word HIGHEST = KIND == FLOATING ? FLOAT_INFINITY : ~BIAS;
